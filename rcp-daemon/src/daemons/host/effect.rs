//! Whether a host daemon has an effect now, and if not, why. It does no I/O and has no clock.
//!
//! One stamp shows an effect. A cause needs evidence that goes on for a while without one, so an idle machine
//! has none.

use std::time::Duration;

use crate::api::NoEffect;

/// A service's restart takes less.
const RESTART_TIME: Duration = Duration::from_secs(3);
/// How long evidence must go on, until stamps have shown that they come further apart.
const LEAST_PATIENCE: Duration = Duration::from_secs(2);
/// Evidence is forgotten after this long without more, and need never go on for longer.
const MEMORY: Duration = Duration::from_secs(600);
/// In how many samples evidence must show.
const LEAST_SAMPLES: u32 = 3;

/// What the daemon finds at its cgroup's place.
#[derive(Clone, PartialEq)]
pub enum Attachment {
    /// Nothing, and perhaps a question about the name.
    Missing(Option<String>),
    /// A cgroup that it cannot attach to, for this reason.
    Refused(String),
    Empty,
    Populated,
}

/// Totals since the daemon started.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Totals {
    pub stamped: i64,
    pub unstamped: i64,
    pub taken: i64,
    pub awaited: i64,
    pub no_room: i64,
    pub syn_lost: i64,
    pub plain: i64,
}

/// What traffic can show.
struct Cause {
    word: &'static str,
    total: fn(&Totals) -> i64,
    reason: &'static str,
}

/// The first that holds is the one to tell: each also leads to signs of those after it.
const CAUSES: [Cause; 6] = [
    Cause {
        word: "no_stamps",
        total: |totals| totals.unstamped,
        reason: "its peers have RCP, but no router stamps their packets: run `rcp-ctl router` on \
                 the path's narrowest link",
    },
    Cause {
        word: "taken",
        total: |totals| totals.taken,
        reason: "another `rcp-ctl host` or `exec` takes its connections first: stop one of the two",
    },
    Cause {
        word: "blocked",
        total: |totals| totals.awaited,
        reason: "another sockops program overwrites the sockets' callback flags, or returns 0: \
                 `rcp-ctl check` lists them",
    },
    Cause {
        word: "no_room",
        total: |totals| totals.no_room,
        reason: "other TCP options leave its SYNs no room: turn off Fast Open, MD5 or TCP-AO for \
                 the connections that are to use RCP",
    },
    Cause {
        word: "syn_lost",
        total: |totals| totals.syn_lost,
        reason: "its first SYNs get no answer: if the servers are up, let TCP option 254 through \
                 the firewalls",
    },
    Cause {
        word: "plain_peers",
        total: |totals| totals.plain,
        reason: "no peer answers with RCP: run `rcp-ctl host` at the other end too, and let TCP \
                 option 254 through the firewalls",
    },
];

/// The samples in which one total has risen, since the last stamp.
#[derive(Clone, Copy)]
struct Evidence {
    first: Duration,
    last: Duration,
    samples: u32,
}

/// The judgement, from a sample each second or so.
pub struct Effect {
    totals: Totals,
    evidence: [Option<Evidence>; CAUSES.len()],
    patience: Duration,
    /// When the cgroup last had a process or traffic, or was first found.
    used_at: Option<Duration>,
}

impl Effect {
    pub fn new() -> Self {
        let (totals, evidence) = Default::default();
        Self { totals, evidence, patience: LEAST_PATIENCE, used_at: None }
    }

    /// Takes in a sample, and says why the daemon has no effect, if that is so.
    pub fn judge(
        &mut self,
        now: Duration,
        attachment: &Attachment,
        totals: Totals,
    ) -> Option<NoEffect> {
        let is_new = self.used_at.is_none() && *attachment == Attachment::Empty;
        if is_new || *attachment == Attachment::Populated || totals != self.totals {
            self.used_at = Some(now);
        }
        self.gather(now, totals);
        let is_unused = self.used_at.is_none_or(|then| now.saturating_sub(then) >= RESTART_TIME);
        match attachment {
            Attachment::Refused(why) => Some(NoEffect::new("not_attached", why)),
            Attachment::Missing(question) if is_unused => {
                let reason = "the cgroup does not exist: start its service, or correct --cgroup";
                let question = question.as_ref().map(|it| format!(". {it}")).unwrap_or_default();
                Some(NoEffect::new("no_cgroup", format!("{reason}{question}")))
            }
            Attachment::Empty if is_unused => Some(NoEffect::new(
                "no_process",
                "no process is in the cgroup: start its service, or correct --cgroup",
            )),
            _ => {
                let holds = |it: Evidence| {
                    it.samples >= LEAST_SAMPLES && it.last - it.first >= self.patience
                };
                let mut causes = CAUSES.iter().zip(self.evidence);
                let (cause, _) = causes.find(|(_, evidence)| evidence.is_some_and(holds))?;
                Some(NoEffect::new(cause.word, cause.reason))
            }
        }
    }

    fn gather(&mut self, now: Duration, totals: Totals) {
        let before = std::mem::replace(&mut self.totals, totals);
        for (cause, evidence) in CAUSES.iter().zip(&mut self.evidence) {
            evidence.take_if(|it| now.saturating_sub(it.last) > MEMORY);
            if totals.stamped > before.stamped {
                // Where some peers have RCP and others have not, such a gap will come again.
                let gap = evidence.take().map_or(Duration::ZERO, |it| it.last - it.first);
                self.patience = self.patience.max(4 * gap).min(MEMORY);
            } else if (cause.total)(&totals) > (cause.total)(&before) {
                let it = evidence.get_or_insert(Evidence { first: now, last: now, samples: 0 });
                (it.last, it.samples) = (now, it.samples.saturating_add(1));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Attachment::*, *};

    /// The second and the cause of each change in an hour. `step` makes each second's sample.
    fn changes(mut step: impl FnMut(u64, &mut Totals) -> Attachment) -> Vec<(u64, String)> {
        let (mut effect, mut totals, mut changes) = (Effect::new(), Totals::default(), Vec::new());
        for second in 0..3600 {
            let attachment = step(second, &mut totals);
            let found = effect.judge(Duration::from_secs(second), &attachment, totals);
            changes.push((second, found.map(|why| why.cause.into_owned()).unwrap_or_default()));
        }
        changes.dedup_by(|later, earlier| later.1 == earlier.1);
        changes.into_iter().skip_while(|(_, cause)| cause.is_empty()).collect()
    }

    fn traffic(mut step: impl FnMut(u64, &mut Totals)) -> Vec<(u64, String)> {
        changes(|second, totals| {
            step(second, totals);
            Populated
        })
    }

    fn list<const N: usize>(changes: [(u64, &str); N]) -> Vec<(u64, String)> {
        changes.map(|(second, cause)| (second, cause.to_owned())).into()
    }

    #[test]
    fn an_idle_machine_and_a_stray_connection_raise_nothing() {
        assert_eq!(traffic(|_, _| {}), []);
        assert_eq!(traffic(|second, totals| totals.plain += i64::from(second % 700 == 0)), []);
    }

    #[test]
    fn a_cause_ends_with_a_stamp_or_when_its_traffic_is_long_past() {
        let found = traffic(|second, totals| {
            totals.plain += i64::from(second < 100);
            totals.unstamped += i64::from((1000..1010).contains(&second));
            totals.stamped += i64::from(second == 1020);
        });
        assert_eq!(found, list([(2, "plain_peers"), (700, ""), (1002, "no_stamps"), (1020, "")]));
    }

    #[test]
    fn a_router_that_stops_shows_whatever_was_stamped_before() {
        let found = traffic(|second, totals| {
            totals.plain += 1;
            *if second < 3000 { &mut totals.stamped } else { &mut totals.unstamped } += 1000;
        });
        assert_eq!(found, list([(3002, "no_stamps")]));
    }

    #[test]
    fn rare_peers_with_rcp_among_many_without_do_not_make_it_flap() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let found = traffic(|_, totals| {
                totals.plain += 1;
                totals.stamped += i64::from(random.u8(..30) == 0);
            });
            assert!(found.len() <= 8, "{found:?}");
        }
    }

    #[test]
    fn a_missing_cgroup_shows_at_once_at_the_start_and_not_for_a_restart() {
        let found = changes(|second, _| match second {
            0..5 | 100 | 200..300 => Missing(None),
            101 | 400..500 => Empty,
            600 => Refused("why".to_owned()),
            _ => Populated,
        });
        let gone = [(0, "no_cgroup"), (5, ""), (202, "no_cgroup"), (300, "")];
        let unused = [(402, "no_process"), (500, ""), (600, "not_attached"), (601, "")];
        assert_eq!(found, [list(gone), list(unused)].concat());
    }
}
