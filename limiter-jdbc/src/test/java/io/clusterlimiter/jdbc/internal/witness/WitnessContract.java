package io.clusterlimiter.jdbc.internal.witness;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.jdbc.internal.witness.Witness.Count;
import io.clusterlimiter.jdbc.internal.witness.Witness.UnusableException;
import io.clusterlimiter.testkit.Ports;
import io.clusterlimiter.testkit.TcpProxy;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.awaitility.core.ConditionFactory;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** What holds on every server, for two users without rights who share no database. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
abstract class WitnessContract {
  static final String PREFIX = "cluster-limiter:";
  static final int HOLDER = 0xabcdef01;

  /** Has a database of her name, with a table {@code t}. */
  final String ann = unique("ann");

  final String bob = unique("bob");

  private final Deque<AutoCloseable> resources = new ArrayDeque<>();
  String budget = unique("budget");

  abstract int port();

  /** Ends in a query, to which parameters can be added. */
  abstract String url(int port, String user);

  abstract String sessionQuery();

  abstract String dropMarks();

  /** The heading of this database in docs/reference/marks.md. */
  abstract String heading();

  /** URL parameters that would cut results short, or fetch them in parts. */
  abstract String smallResults();

  abstract boolean isInTransaction(Connection connection) throws SQLException;

  @AfterEach
  void closeAll() throws Exception {
    budget = unique("budget");
    while (!resources.isEmpty()) {
      resources.pop().close();
    }
  }

  @Test
  void countsAndListsAcrossUsersAndDatabases() throws SQLException {
    Map<Long, Integer> expected = new HashMap<>();
    Set<Long> servers = new HashSet<>();
    Connection onlooker = connect(bob);
    Witness witness = witness(onlooker, 7);
    assertThat(witness.list(onlooker, 10)).isEmpty();

    for (int holder : new int[] {0, 1, -1, Integer.MIN_VALUE, Integer.MAX_VALUE, HOLDER, HOLDER}) {
      Connection connection = connect(expected.size() % 2 == 0 ? ann : bob);
      expected.put(session(connection), holder);

      Count count = witness(connection, holder).mark(connection, 10);
      servers.add(count.server());
      assertThat(servers).hasSize(1);
      assertThat(count.session()).isEqualTo(session(connection));
      assertThat(count.marked()).isEqualTo(expected.keySet());
      assertThat(witness.list(onlooker, 10)).isEqualTo(expected);
      assertThat(connection.getWarnings() == null).isTrue();
    }
  }

  @Test
  void budgetsAreApartByPrefixAndName() throws SQLException {
    Connection connection = marked(connect(ann), HOLDER);
    Connection other = connect(bob);

    assertThat(Witness.of(other, "other:", budget, 1).list(other, 5)).isEmpty();
    assertThat(Witness.of(other, PREFIX, "'; -- $slot ? é", 1).mark(other, 5).marked()).hasSize(1);
    assertThat(witness(other, 1).list(other, 5)).containsOnlyKeys(session(connection));
  }

  @Test
  void markingTwiceCountsOnce() throws SQLException {
    Connection connection = connect(bob);
    Witness witness = witness(connection, HOLDER);

    assertThat(witness.mark(connection, 5)).isEqualTo(witness.mark(connection, 5));
    assertThat(witness.list(connection, 5)).containsOnly(entry(session(connection), HOLDER));
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1, 777, Integer.MAX_VALUE})
  void countsTheTruthWhateverTheLimit(int limit) throws SQLException {
    for (int count = 1; count <= 3; count++) {
      Connection connection = connect(bob);
      Witness witness = witness(connection, count);

      assertThat(witness.mark(connection, limit).marked()).hasSize(count);
      assertThat(witness.list(connection, limit)).hasSize(count);
    }
  }

  @Test
  void markGoesWithItsSessionAndAnotherTakesItsPlace() throws SQLException {
    Connection first = marked(connect(ann), 1);
    Connection second = marked(connect(bob), 2);
    Witness witness = witness(second, 2);
    assertThat(witness.list(second, 5)).hasSize(2);

    first.close();
    eventually().until(() -> witness.list(second, 5).size() == 1);
    Connection third = marked(connect(ann), 3);

    assertThat(witness.list(second, 5))
        .containsOnly(entry(session(second), 2), entry(session(third), 3));
  }

  @Test
  void droppedMarkCanBeMadeAgainEvenForAnotherHolder() throws SQLException {
    Connection connection = marked(connect(ann), HOLDER);
    Witness witness = witness(connection, HOLDER);
    assertThat(witness.list(connection, 5)).hasSize(1);

    execute(connection, dropMarks());
    assertThat(witness.list(connection, 5)).isEmpty();
    assertThat(witness.mark(connection, 5).marked()).hasSize(1);
    assertThat(witness.list(connection, 5)).containsOnly(entry(session(connection), HOLDER));

    execute(connection, dropMarks());
    marked(connection, 6);
    assertThat(witness.list(connection, 5)).containsOnly(entry(session(connection), 6));
  }

  /** So whatever the limit, no more than that many see a count within it. */
  @Test
  void theNthOfThoseWhoRaceCountsAtLeastN() throws Exception {
    List<Connection> connections = new ArrayList<>();
    for (int i = 0; i < 8; i++) {
      connections.add(connect(i % 2 == 0 ? ann : bob));
    }
    ExecutorService threads = Executors.newCachedThreadPool();
    closing(threads::shutdownNow);
    CyclicBarrier start = new CyclicBarrier(connections.size());
    for (int round = 0; round < 10; round++) {
      budget = unique("budget");
      List<Callable<Integer>> racers = new ArrayList<>();
      for (Connection connection : connections) {
        Witness witness = witness(connection, racers.size());
        racers.add(
            () -> {
              start.await();
              return witness.mark(connection, 3).marked().size();
            });
      }
      List<Integer> counts = new ArrayList<>();
      for (Future<Integer> count : threads.invokeAll(racers)) {
        counts.add(count.get());
      }
      counts.sort(null);
      for (int n = 1; n <= counts.size(); n++) {
        assertThat(counts.get(n - 1)).as("%s", counts).isBetween(n, counts.size());
      }
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"auto-commit", "no transaction yet", "in a transaction"})
  void eachCallIsOneRoundTripAndNothingIsCutShort(String state) throws SQLException {
    marked(connect(bob), 1);
    marked(connect(bob), 2);
    TcpProxy network = closing(TcpProxy.to(Ports.LOOPBACK, port()));
    Connection connection = open(url(network.port(), ann) + smallResults());
    connection.setAutoCommit(state.equals("auto-commit"));
    if (state.equals("in a transaction")) {
      // Connector/J would spend a round trip on undoing the row limit of a plain statement.
      Jdbc.query(connection, "SELECT * FROM t", ResultSet::next);
    }
    int before = network.roundTrips();

    Witness witness = witness(connection, HOLDER);
    assertThat(network.roundTrips()).isEqualTo(before);
    assertThat(witness.mark(connection, 5).marked()).hasSize(3);
    assertThat(network.roundTrips()).isEqualTo(before + 1);
    assertThat(witness.list(connection, 5)).hasSize(3);
    assertThat(network.roundTrips()).isEqualTo(before + 2);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void beginsNoTransaction(boolean hidden) throws SQLException {
    Connection connection = connect(ann);
    connection.setAutoCommit(false);

    markAndList(hidden ? wrap(connection, null) : connection);

    assertThat(isInTransaction(connection)).isFalse();
    assertThat(connection.getAutoCommit()).isFalse();
    connection.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
    connection.setReadOnly(true);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void endsNoTransactionAndOutlivesItsRollback(boolean hidden) throws SQLException {
    Connection connection = connect(ann);
    connection.setAutoCommit(false);
    execute(connection, "SAVEPOINT mine");
    execute(connection, "SELECT * FROM t");

    markAndList(hidden ? wrap(connection, null) : connection);

    assertThat(isInTransaction(connection)).isTrue();
    execute(connection, "ROLLBACK TO SAVEPOINT mine");
    connection.rollback();
    assertThat(witness(connection, HOLDER).list(connection, 5)).hasSize(1);
  }

  @Test
  void worksInAReadOnlySession() throws SQLException {
    Connection connection = connect(ann);
    connection.setReadOnly(true);
    connection.setAutoCommit(false);
    execute(connection, "SELECT * FROM t");

    markAndList(connection);

    assertThat(connection.isReadOnly()).isTrue();
  }

  /** As behind a pooling proxy, statements run in another session than the driver was told. */
  @Test
  void takesNoLockInASessionThatIsNotTheDrivers() throws SQLException {
    Connection connection = connect(bob);
    Witness witness = witness(connection, HOLDER);

    assertThatThrownBy(() -> witness.mark(wrap(connection, connect(bob)), 5))
        .isInstanceOf(UnusableException.class)
        .hasMessageContaining("pooling proxy");

    assertThat(witness.list(connection, 5)).isEmpty();
    markAndList(wrap(connection, connection));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void brokenConnectionIsNoVerdictOnTheDatabase(boolean autoCommit) throws SQLException {
    TcpProxy network = closing(TcpProxy.to(Ports.LOOPBACK, port()));
    Connection connection = open(url(network.port(), bob));
    connection.setAutoCommit(autoCommit);
    Witness witness = witness(connection, HOLDER);
    network.dropConnections();

    assertThatThrownBy(() -> witness.mark(connection, 5))
        .isNotInstanceOf(UnusableException.class)
        .isInstanceOfSatisfying(
            SQLException.class, e -> assertThat(e.getSQLState()).startsWith("08"));
    assertThatThrownBy(() -> witness.list(connection, 5))
        .isInstanceOf(SQLException.class)
        .isNotInstanceOf(UnusableException.class);
  }

  @Test
  void unknownFunctionIsARefusal() throws SQLException {
    Connection connection = connect(bob);

    assertThatThrownBy(() -> Jdbc.query(connection, "SELECT no_such_lock(1)", ResultSet::next))
        .isInstanceOf(UnusableException.class);
  }

  @Test
  void queryInTheDocsListsTheHolders() throws Exception {
    String page = Files.readString(Path.of("../docs/reference/marks.md"));
    String query = page.substring(page.indexOf("## " + heading())).split("```(sql)?", -1)[1];
    useBudget("orders");
    Connection connection = marked(connect(ann), HOLDER);
    long second = session(marked(connect(ann), HOLDER));
    long third = session(marked(connect(ann), 0x00001200));
    long first = session(connection);

    assertThat(rows(connection, query))
        .map(row -> row.subList(0, 5))
        .containsExactly(
            List.of("000012", "0", "1", "" + third, ann),
            List.of(
                "abcdef", "1", "2", Math.min(first, second) + "," + Math.max(first, second), ann));
    assertThat(rows(connect(bob), query)).map(row -> row.get(2)).containsExactly("1", "2");
  }

  /** For a name that other tests use too, whose sessions may take a moment to end. */
  void useBudget(String name) throws SQLException {
    budget = name;
    Connection connection = connect(bob);
    eventually().until(() -> witness(connection, 0).list(connection, 5).isEmpty());
  }

  void markAndList(Connection connection) throws SQLException {
    Witness witness = witness(connection, HOLDER);
    long session = witness.mark(connection, 5).session();
    assertThat(witness.list(connection, 5)).containsEntry(session, HOLDER);
  }

  Witness witness(Connection connection, int holder) throws SQLException {
    return Witness.of(connection, PREFIX, budget, holder);
  }

  Connection marked(Connection connection, int holder) throws SQLException {
    witness(connection, holder).mark(connection, 5);
    return connection;
  }

  Connection connect(String user) throws SQLException {
    return open(url(port(), user));
  }

  Connection open(String url) throws SQLException {
    return closing(DriverManager.getConnection(url));
  }

  <T extends AutoCloseable> T closing(T resource) {
    resources.push(resource);
    return resource;
  }

  long session(Connection connection) throws SQLException {
    return Long.parseLong(value(connection, sessionQuery()));
  }

  /** A tracing proxy that unwraps to the given connection, or refuses to if there is none. */
  static Connection wrap(Connection connection, Connection unwrapped) {
    InvocationHandler handler =
        (self, method, arguments) -> {
          boolean unwrapping = method.getName().equals("unwrap");
          if (unwrapping && unwrapped == null) {
            throw new SQLException("Not a wrapper");
          }
          try {
            return method.invoke(unwrapping ? unwrapped : connection, arguments);
          } catch (InvocationTargetException e) {
            throw e.getCause();
          }
        };
    ClassLoader loader = WitnessContract.class.getClassLoader();
    return (Connection) Proxy.newProxyInstance(loader, new Class<?>[] {Connection.class}, handler);
  }

  static void execute(Connection connection, String... statements) throws SQLException {
    try (Statement statement = connection.createStatement()) {
      for (String sql : statements) {
        statement.execute(sql);
      }
    }
  }

  static String value(Connection connection, String sql) throws SQLException {
    return rows(connection, sql).get(0).get(0);
  }

  static List<List<String>> rows(Connection connection, String sql) throws SQLException {
    try (Statement statement = connection.createStatement();
        ResultSet result = statement.executeQuery(sql)) {
      List<List<String>> rows = new ArrayList<>();
      while (result.next()) {
        List<String> row = new ArrayList<>();
        for (int column = 1; column <= result.getMetaData().getColumnCount(); column++) {
          row.add(result.getString(column));
        }
        rows.add(row);
      }
      return rows;
    }
  }

  static ConditionFactory eventually() {
    return await().atMost(Duration.ofSeconds(30)).pollInterval(Duration.ofMillis(10));
  }

  static String unique(String name) {
    return name + "_" + UUID.randomUUID().toString().substring(0, 8);
  }
}
