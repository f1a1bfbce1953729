/*
 * Lease, grant and grace, for the spin model checker. Run dev/model/check.
 *
 * Members lease single units from one Redis. Requests and replies may be lost, repeated or late
 * by any amount; a member may stop for any time, which includes for ever; Redis may forget
 * everything once. The property: the units held under a trusted lease never exceed the limit.
 *
 * Time is kept as countdowns that all fall together, so the state space is finite. Recovery is the
 * strict kind, which assumes nothing. Queue order, weights and limit changes are left to the
 * simulation.
 *
 * Each of -DNO_GRACE, -DMARGIN_REVERSED and -DRETURNS_TWICE plants a fault that must be caught.
 */

#define MEMBERS 2
#define LIMIT 1
#define LEASE 2

#ifdef MARGIN_REVERSED
#define TRUST (LEASE + 1)
#else
#define TRUST LEASE /* The margin is for clock drift, and these clocks have none. */
#endif

#ifdef NO_GRACE
#define GRACE 0
#else
#define GRACE LEASE
#endif

/* Bounds on the search: requests sent by each member. */
#define REQUESTS(m) (m == 0 -> 4 : 2)

typedef Member {
  byte incarnation, seq, granted, returned;
  bool joined;
  byte epoch;
  byte trust;     /* time left on the lease, as the member reckons it */
  byte sentTrust; /* what a reply to the last request would make it */
}

/* A message stays in its slot, to arrive any number of times, until the next one replaces it. */
typedef Request { bool join, wants; byte incarnation, seq, epoch, granted, returned }
typedef Reply { bool known; byte incarnation, seq, epoch, granted }
typedef Record { byte incarnation, seq, granted, returned, lease }

Member member[MEMBERS];
Request request[MEMBERS];
Reply reply[MEMBERS];
Record record[MEMBERS];
byte epoch = 1, grace;

#define held(m) (member[m].granted - member[m].returned)
#define valid(m) (member[m].trust > 0 -> held(m) : 0)
#define counted(m) (record[m].granted - record[m].returned)
#define less(t) (t > 0 -> t - 1 : 0)

inline drop(m) {
  record[m].incarnation = 0; record[m].seq = 0; record[m].lease = 0;
  record[m].granted = 0; record[m].returned = 0
}

/* A new incarnation declares what is held, and ignores whatever was meant for the last. */
inline rejoin(m) {
  member[m].incarnation++; member[m].joined = false;
  member[m].granted = held(m); member[m].returned = 0
}

inline send(m) {
  member[m].seq++; member[m].sentTrust = TRUST;
  request[m].join = !member[m].joined; request[m].wants = held(m) == 0;
  request[m].incarnation = member[m].incarnation + 1; request[m].seq = member[m].seq;
  request[m].epoch = member[m].epoch;
  request[m].granted = member[m].granted; request[m].returned = member[m].returned
}

inline script(m) {
  if
  :: request[m].join && record[m].incarnation < request[m].incarnation ->
       drop(m); record[m].incarnation = request[m].incarnation;
       record[m].granted = request[m].granted
  :: else
  fi;
  reply[m].known = record[m].incarnation == request[m].incarnation &&
    (request[m].join || request[m].epoch == epoch);
  if
#ifdef RETURNS_TWICE
  :: reply[m].known ->
       record[m].returned = record[m].returned + request[m].returned;
       record[m].returned = (counted(m) < 0 -> record[m].granted : record[m].returned);
#else
  :: reply[m].known && request[m].seq > record[m].seq ->
       record[m].returned = request[m].returned;
#endif
       record[m].seq = request[m].seq; record[m].lease = LEASE;
       if
       :: request[m].wants && record[m].granted == request[m].granted && grace == 0 &&
            counted(0) + counted(1) < LIMIT -> record[m].granted++
       :: else
       fi
  :: else
  fi;
  reply[m].incarnation = request[m].incarnation; reply[m].seq = request[m].seq;
  reply[m].epoch = epoch; reply[m].granted = record[m].granted
}

inline receive(m) {
  if
  :: !reply[m].known -> rejoin(m)
  :: reply[m].known && member[m].sentTrust > 0 ->
       member[m].trust = member[m].sentTrust;
       member[m].joined = true; member[m].epoch = reply[m].epoch;
       member[m].granted = (reply[m].granted > member[m].granted -> reply[m].granted : member[m].granted)
  :: else
  fi;
  member[m].sentTrust = 0; reply[m].seq = 0
}

inline age(m) {
  member[m].sentTrust = less(member[m].sentTrust);
  if
  :: member[m].trust == 1 -> member[m].returned = member[m].granted; rejoin(m) /* All is revoked. */
  :: else
  fi;
  member[m].trust = less(member[m].trust);
  if
  :: record[m].lease == 1 -> drop(m)
  :: else -> record[m].lease = less(record[m].lease)
  fi
}

proctype jvm(byte m) {
end:
  do
  :: d_step { member[m].seq < REQUESTS(m) -> send(m) }
  :: d_step { request[m].seq > 0 -> script(m) }
  :: d_step { reply[m].seq > 0 && reply[m].seq == member[m].seq &&
       reply[m].incarnation == member[m].incarnation + 1 -> receive(m) }
  :: d_step { held(m) > 0 -> member[m].returned++ }
  od
}

init {
  atomic { run jvm(0); run jvm(1) }
end:
  do
  :: d_step { age(0); age(1); grace = less(grace) }
  :: d_step { epoch == 1 -> epoch++; grace = GRACE; drop(0); drop(1) }
  :: assert(valid(0) + valid(1) <= LIMIT)
  od
}
