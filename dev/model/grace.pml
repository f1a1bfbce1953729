/*
 * The short grace, for the spin model checker. Run dev/model/check.
 *
 * Rosters, testimony, units that move in grace, a grace that ends early, and probation, as in "When
 * Redis forgets" in docs/protocol.md. Every loss of data is noticed and begins a grace. The
 * property: the units held under trust never exceed the limit.
 *
 * Members come and go without end, MEMBERS at a time. One that is killed or cut off takes no more
 * steps. Redis forgets any number of times, or LOSSES if that is set. A call is answered at once, or
 * its reply is lost. With -DLATE, a request or a reply may also be late, and a join repeated, until
 * the member's next request replaces it. A push arrives at once or never.
 *
 * What lease.pml checks is taken for granted: a request states the units held rather than totals,
 * and Redis keeps a record for a lease after its member has called.
 *
 * -DFAULT=... plants a fault that must be caught, and -DGOAL=... asserts that something useful never
 * happens, which must be refuted. To read how, with the same -D options throughout:
 *
 *   spin -DFAULT=NO_PROBATION -run -bfs grace.pml; spin -DFAULT=NO_PROBATION -T -t grace.pml
 */

#ifndef MEMBERS
#define MEMBERS 2
#endif
#ifndef LIMIT
#define LIMIT 1
#endif
#ifndef LEASE
#define LEASE 2 /* in ticks of a second */
#endif
#define SECOND 1

/* Faults */
#define NO_PROBATION 1             /* A newcomer has a whole lease at once. */
#define NO_FLOOR 2                 /* Grace may end within its first second. */
#define LAPSED_TESTIFIES 3         /* A member testifies to its roster after its lease has ended. */
#define TESTIFIES_TO_TWO_EPOCHS 4  /* It gives the same roster to a second epoch. */
#define PROBATIONER_SPONSORS 5     /* It sponsors others. To sponsor itself would be NO_PROBATION. */
#define PROBATIONER_BRINGS_UNITS 6 /* It testifies to its units. */
#define GRACE_ENDS_PROBATION 7     /* It believes a new epoch's grace, which has no probation. */
#define PROBATIONER_TAKES_PUSH 8   /* It takes a grant without the reply that shortens its trust. */
#define PROBATIONER_OUTSTAYS 9     /* It trusts its units for as long as a grace is said to last. */
#ifndef FAULT
#define FAULT 0
#endif

/* Goals */
#define GRACE_ENDS_EARLY 1
#define UNIT_MOVES_IN_GRACE 2
#ifndef GOAL
#define GOAL 0
#endif

/*
 * Epochs and versions come from one counter, and 0 is none. An epoch goes by its first version,
 * which stands for all its rosters that are not whole. Those have a size of 0.
 */
typedef Roster { byte epoch, version, size }

typedef Member {
  Roster roster;  /* the last that it has heard */
  byte answers;   /* the later epoch that has said that it does not know this member */
  byte held;
  byte trust;     /* time left to use its units */
  byte lease;     /* time left to testify to the roster; on probation it can outlast the trust */
  byte sentLease; /* what a reply to the last request would make the lease */
  bool witness;   /* whether it may testify to the roster */
  bool probation
}

typedef Record {
  byte held;
  byte probation; /* time left */
  byte joinedAt;  /* on probation, the version that a sponsor must have heard */
  bool exists
}

typedef Request { Roster roster; byte answers, held, brings; bool sent, repeat, join, wants, witness }
typedef Reply { Roster roster; byte held, grace; bool sent, known, probation }

/* All that concerns one member lies together, so that members can be sorted. */
typedef Slot { Member jvm; Record stored; Request out; Reply back }
Slot slot[MEMBERS];
#define member(m) slot[m].jvm
#define record(m) slot[m].stored
#define request(m) slot[m].out
#define reply(m) slot[m].back

byte epoch = 1, version = 1, members, used, losses;
byte grace;      /* time left */
byte brought;    /* the sum of the testified units */
Roster roll;     /* the latest roster that has been testified to */
byte heard;      /* how many have testified to one */
bool rollClosed; /* It has been completed, or never can be. */

/* Scratch, which is zero between steps. */
byte i, n, valid;
bool isNew;
int inUse;

#define less(t, by) (t > by -> t - by : 0)
#define everyone(i) for (i : 0 .. MEMBERS - 1)

inline copy(to, from) { to.epoch = from.epoch; to.version = from.version; to.size = from.size }
inline clear(it) { it.epoch = 0; it.version = 0; it.size = 0 }

inline dropRequest(m) {
  clear(request(m).roster); request(m).answers = 0; request(m).held = 0; request(m).brings = 0;
  request(m).sent = false; request(m).repeat = false; request(m).join = false;
  request(m).wants = false; request(m).witness = false
}

inline dropReply(m) {
  clear(reply(m).roster); reply(m).held = 0; reply(m).grace = 0;
  reply(m).sent = false; reply(m).known = false; reply(m).probation = false
}

/* Redis */

#define hasAnnounced (version != epoch) /* a whole roster */
#define hasRoom (used < LIMIT && (grace == 0 || used < brought))

inline describe(it) {
  it.epoch = epoch; it.version = version; it.size = (hasAnnounced -> members : 0)
}

inline endProbation(m) { record(m).probation = 0; record(m).joinedAt = 0 }

inline count(m, units) { used = used - record(m).held + units; record(m).held = units }

inline remove(m) {
  version = version + (record(m).exists && hasAnnounced);
  members = members - record(m).exists; record(m).exists = false; count(m, 0); endProbation(m)
}

/* The roll is judged only here, so a later witness with a longer roster cannot reopen it. */
inline callRoll(it) {
  heard++;
  if
  :: heard > 1 && it.epoch != roll.epoch -> rollClosed = true /* Their versions do not compare. */
  :: else ->
       if
       :: it.version > roll.version -> copy(roll, it)
       :: else
       fi;
       if
       :: heard == roll.size ->
            rollClosed = true;
            grace = (FAULT == NO_FLOOR -> 0 : less(grace, (LEASE - SECOND)));
            printf("  All on the roster have testified\n");
            assert(GOAL != GRACE_ENDS_EARLY || grace > 0)
       :: else
       fi
  fi
}

#define hasTestimony(m) \
  (request(m).roster.epoch != epoch && (request(m).brings > 0 || request(m).witness))

inline admit(m) {
  members++; record(m).exists = true;
  if
  :: grace > 0 && hasTestimony(m) ->
       brought = brought + request(m).brings;
       if
       :: request(m).witness && !rollClosed -> callRoll(request(m).roster)
       :: else
       fi
  :: else
  fi;
  version = version + hasAnnounced;
  if
  :: hasAnnounced && FAULT != NO_PROBATION ->
       record(m).probation = LEASE; record(m).joinedAt = version
  :: else
  fi
}

#define sponsors(m, other) (request(m).roster.epoch == epoch && \
  request(m).roster.version >= record(other).joinedAt && \
  (record(m).probation == 0 || (FAULT == PROBATIONER_SPONSORS && other != m)))

/* Every call ends with this, whoever made it. */
inline announce() {
  version = version + (grace == 0 && !hasAnnounced);
  everyone(i) {
    if
    :: members == 1 -> endProbation(i)
    :: else
    fi
  }
}

inline serve(m) {
  count(m, request(m).held);
  everyone(i) {
    if
    :: sponsors(m, i) -> endProbation(i)
    :: else
    fi
  }
  if
  :: request(m).wants && hasRoom ->
       record(m).held++; used++;
       /* A member that has just joined, and brought nothing, can only have got another's unit. */
       assert(GOAL != UNIT_MOVES_IN_GRACE || grace == 0 || !isNew || request(m).brings > 0)
  :: else
  fi
}

/* Testimony that does not answer this epoch may have been under way for long. */
#define mayJoin(m) (request(m).join && (!hasTestimony(m) || request(m).answers == epoch))
#define isKnown(m) (record(m).exists && (request(m).join || request(m).roster.epoch == epoch))

inline script(m) {
  printf("Redis runs the request of %d\n", m);
  dropReply(m);
  isNew = mayJoin(m) && !record(m).exists;
  if
  :: isNew -> admit(m)
  :: else
  fi;
  if
  :: isKnown(m) ->
       serve(m); announce();
       reply(m).known = true; describe(reply(m).roster);
       reply(m).held = record(m).held; reply(m).probation = record(m).probation > 0
  :: else -> announce(); reply(m).roster.epoch = epoch; reply(m).grace = grace
  fi;
  reply(m).sent = true;
  /* Only a join can do anything twice, once its record has gone. Testimony is stale by then. */
  if
  :: request(m).join && !hasTestimony(m) -> request(m).repeat = true
  :: else -> dropRequest(m)
  fi
}

inline forget() {
  everyone(i) { remove(i) }
  version++; epoch = version; grace = LEASE;
  brought = 0; clear(roll); heard = 0; rollClosed = false
}

/* Members */

#define hasJoined(m) (member(m).trust > 0 && member(m).answers == 0)

inline stopWaiting(m) { member(m).sentLease = 0; dropReply(m) }

inline stopTestifying(m) { member(m).witness = false; member(m).lease = 0 }

/* With no units left it has as little to carry through a grace as a newcomer has. */
inline loseTrust(m) {
  member(m).trust = 0; member(m).held = 0; member(m).probation = false; stopWaiting(m)
}

/*
 * A change of 1 asks for a unit, and -1 returns one. To give it up any sooner than the request
 * could only help the cap.
 */
inline send(m, change) {
  member(m).held = member(m).held - (change < 0);
  dropReply(m); member(m).sentLease = LEASE;
  request(m).sent = true; request(m).repeat = false; request(m).join = !hasJoined(m);
  request(m).held = member(m).held; request(m).wants = change > 0;
  copy(request(m).roster, member(m).roster); request(m).answers = member(m).answers;
  request(m).witness = request(m).join && member(m).witness;
  /* A unit that is brought may move to a member with a whole lease, whom nobody remembers either. */
  request(m).brings = (request(m).join &&
    (!member(m).probation || FAULT == PROBATIONER_BRINGS_UNITS) -> member(m).held : 0);
  printf("%d sends: join %d, holds %d, wants %d, brings %d, witness %d to a roster of %d\n", m,
    request(m).join, request(m).held, request(m).wants, request(m).brings, request(m).witness,
    request(m).roster.size)
}

#define graceLeft(m) less(reply(m).grace, (LEASE - member(m).sentLease))

inline hearUnknown(m) {
  if
  /* The epoch that it answered may have ended its grace, and taken in members not on the roster. */
  :: member(m).answers != 0 && member(m).answers != reply(m).roster.epoch &&
       FAULT != TESTIFIES_TO_TWO_EPOCHS -> stopTestifying(m)
  :: else
  fi;
  member(m).answers = reply(m).roster.epoch;
  /* Its units go to nobody else in this grace, unless the roll can be complete without it. */
  if
  :: member(m).trust > 0 && (!member(m).probation || FAULT == PROBATIONER_OUTSTAYS) &&
       graceLeft(m) > member(m).trust -> member(m).trust = graceLeft(m)
  :: else
  fi;
  printf("%d hears that it is unknown: trust %d\n", m, member(m).trust)
}

inline hearRenewal(m) {
  if
  :: reply(m).roster.version > member(m).roster.version -> copy(member(m).roster, reply(m).roster)
  :: else
  fi;
  member(m).answers = 0; member(m).witness = true; member(m).lease = member(m).sentLease;
  /* Until this grace is over, an older roster that lacks the member can still end the next. */
  member(m).probation = reply(m).probation ||
    (member(m).probation && reply(m).roster.size == 0 && FAULT != GRACE_ENDS_PROBATION);
  member(m).held = reply(m).held;
  /* Probation shortens the trust only if something depends on it. */
  member(m).trust = (member(m).probation && member(m).held > 0 ->
    less(member(m).sentLease, (LEASE - SECOND)) : member(m).sentLease);
  if
  :: member(m).trust == 0 -> loseTrust(m)
  :: else
  fi;
  printf("%d hears: holds %d, trust %d, probation %d, roster of %d\n", m, member(m).held,
    member(m).trust, member(m).probation, member(m).roster.size)
}

inline receive(m) {
  if
  :: reply(m).known -> hearRenewal(m)
  :: else -> hearUnknown(m)
  fi;
  stopWaiting(m)
}

inline leave(m) {
  loseTrust(m); stopTestifying(m); dropRequest(m); remove(m); announce()
}

/* Time */

inline age(m) {
  if
  :: member(m).trust == 1 -> loseTrust(m)
  :: else -> member(m).trust = less(member(m).trust, 1)
  fi;
  if
  :: member(m).lease == 1 && FAULT != LAPSED_TESTIFIES -> stopTestifying(m)
  :: else -> member(m).lease = less(member(m).lease, 1)
  fi;
  member(m).sentLease = less(member(m).sentLease, 1);
  if
  :: record(m).probation == 1 -> endProbation(m)
  :: else -> record(m).probation = less(record(m).probation, 1)
  fi
}

/* After every step: check the cap, and make states that behave alike look alike. */

inline checkCap() {
  valid = 0;
  everyone(i) { valid = valid + member(i).held }
  assert(valid <= LIMIT)
}

inline clearUnusedMessages(m) {
  if
  /* Whatever else it says, the reply is that the member is unknown, as it is to an empty sync. */
  :: request(m).sent && !isKnown(m) && !mayJoin(m) ->
       dropRequest(m); request(m).sent = member(m).sentLease > 0
  :: else
  fi;
  if
  :: member(m).sentLease == 0 -> dropReply(m); request(m).wants = false
  :: else
  fi;
  request(m).roster.size = (request(m).witness -> request(m).roster.size : 0)
}

inline clearUnused() {
  if
  :: grace == 0 -> brought = 0; rollClosed = true
  :: else
  fi;
  if
  :: rollClosed -> clear(roll); heard = 0
  :: else
  fi;
  everyone(i) {
    if
    :: !member(i).witness && !(record(i).exists && member(i).roster.epoch == epoch) ->
         clear(member(i).roster)
    :: else
    fi;
    member(i).answers = (member(i).witness || member(i).trust > 0 -> member(i).answers : 0);
#ifdef LATE
    clearUnusedMessages(i)
#endif
  }
}

inline mark(it, also) { inUse = inUse | 1 << it.epoch | 1 << it.version | 1 << also }
inline lower(number) { number = number - (number > n) }
inline lowerRoster(it) { lower(it.epoch); lower(it.version) }

/* Only the order of epochs and versions matters. Closing the gaps keeps the state space finite. */
inline renumber() {
  mark(roll, epoch);
  everyone(i) {
    mark(member(i).roster, member(i).answers);
#ifdef LATE
    mark(request(i).roster, request(i).answers); mark(reply(i).roster, 0)
#endif
  }
  n = version - 1;
  do
  :: n == 0 -> break
  :: n > 0 && (inUse >> n & 1) -> n--
  :: else ->
       lower(epoch); lower(version); lowerRoster(roll);
       everyone(i) {
         lowerRoster(member(i).roster); lower(member(i).answers); lower(record(i).joinedAt);
#ifdef LATE
         lowerRoster(request(i).roster); lower(request(i).answers); lowerRoster(reply(i).roster)
#endif
       }
       n--
  od
}

#if FAULT || GOAL
#define sortMembers() skip /* In a trace, members keep their numbers. */
#else
/* No rule depends on which member is which. */
c_code { int byBytes(const void *a, const void *b) { return memcmp(a, b, sizeof now.slot[0]); } }
#define sortMembers() c_code { qsort(now.slot, MEMBERS, sizeof now.slot[0], byBytes); }
#endif

inline settle() {
  checkCap(); clearUnused(); renumber(); sortMembers();
  i = 0; valid = 0; isNew = false; inUse = 0
}

/* Steps */

#define me _pid
#define isCurrent(m) (hasJoined(m) && member(m).roster.epoch == epoch)

#ifdef LATE
inline call(m, change) { send(m, change) }
#else
inline call(m, change) { send(m, change); script(m); dropRequest(m); receive(m) }
inline callUnanswered(m, change) { send(m, change); script(m); dropRequest(m); stopWaiting(m) }
#endif

active [MEMBERS] proctype memberSteps() {
end:
  do
  :: d_step { call(me, 0); settle() }
  :: d_step { member(me).held < LIMIT -> call(me, 1); settle() }
  :: d_step { member(me).held > 0 -> call(me, -1); settle() }
#ifdef LATE
  :: d_step { request(me).sent && !(request(me).repeat && record(me).exists) -> script(me); settle() }
  :: d_step { reply(me).sent -> receive(me); settle() }
#else
  /* A grant that is never heard of could only help the cap. */
  :: d_step { callUnanswered(me, 0); settle() }
  :: d_step { member(me).held > 0 -> callUnanswered(me, -1); settle() }
#endif
  :: d_step { isCurrent(me) && member(me).roster.version < version ->
       describe(member(me).roster);
       printf("%d is pushed a roster of %d\n", me, member(me).roster.size); settle() }
  /* A push cannot shorten the trust, so a probationer takes no grant from one. */
  :: d_step { isCurrent(me) && hasRoom && (!request(me).sent || request(me).repeat) &&
       !reply(me).sent && (!member(me).probation || FAULT == PROBATIONER_TAKES_PUSH) ->
       announce(); record(me).held++; used++; member(me).held++; describe(member(me).roster);
       printf("%d is pushed a unit\n", me); settle() }
  :: d_step { leave(me); printf("%d leaves, and a new member takes its number\n", me); settle() }
  /* No lease ends in a grace, since every record is younger than the epoch. */
  :: d_step { record(me).exists && grace == 0 &&
       member(me).trust == 0 && member(me).lease == 0 && !reply(me).known ->
       remove(me); announce(); printf("The lease of %d ends in Redis\n", me); settle() }
  od
}

active proctype world() {
end:
  do
  :: d_step { everyone(i) { age(i) }; grace = less(grace, 1); printf("A second passes\n"); settle() }
  :: d_step { grace == 0 && !hasAnnounced -> announce(); printf("A visitor calls\n"); settle() }
#ifdef LOSSES
  :: d_step { losses < LOSSES -> losses++; forget(); printf("Redis forgets\n"); settle() }
#else
  :: d_step { forget(); printf("Redis forgets\n"); settle() }
#endif
  od
}
