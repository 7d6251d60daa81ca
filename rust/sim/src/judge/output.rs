//! The judgement of one link's target.

use std::time::Duration;

use fieldspan_gateway::OnLoss;
use fieldspan_plant::build::ResolvedLink;
use fieldspan_plant::plant::{Point, show};

use super::course::Course;
use super::history::{History, Stay};
use super::nodes::{Nodes, is_booted_by};
use super::{Outcome, Reaction, Window};
use crate::Simulation;
use crate::sighting::Cause;
use crate::world::Nanos;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Device,
    /// A device with no file.
    Program,
    Gateway,
}

/// What an output is judged against.
pub struct Scene<'a> {
    pub sim: &'a Simulation,
    pub nodes: &'a Nodes,
    pub link: &'a ResolvedLink,
    pub source: &'a History,
    pub now: Nanos,
    /// When the fault began.
    pub onset: Nanos,
    /// Whether it still lasts, so that reactions are noted.
    pub lasts: bool,
    pub boot_time: Nanos,
}

#[derive(Clone)]
pub struct Output {
    /// A position in the judge's histories.
    pub source: usize,
    pub course: Course,
    pub owner: Owner,
    /// Whether its source's PDO has no period.
    pub is_on_change: bool,
    /// Whether it shares a hop to a PLC or a further gateway with values that cannot wait for it.
    pub has_company: bool,
    pub outcome: Outcome,
    /// How many wrong values it has taken in a window.
    pub exposures: u64,
    held: u64,
    /// Whether `held` is the device's own, and has not come from the link.
    is_own: bool,
    /// A time at which `held` was right, which spares most searches of the history.
    confirmed: Option<Nanos>,
    /// When it last took a value that has been dealt with: as wrong, or as a window.
    excused: Nanos,
    /// When its source had first had the newest value that has arrived.
    newest: Nanos,
    /// Since when no value can come, a gateway can reach it, and its device acts on it.
    broken: Option<Nanos>,
    reached: Option<Nanos>,
    active: Option<Nanos>,
    /// When the node of an `@online` fell, if the target has not been told yet.
    fall: Option<Nanos>,
    source_runs: bool,
}

fn track(since: &mut Option<Nanos>, holds: bool, now: Nanos) {
    *since = since.or(Some(now)).filter(|_| holds);
}

impl Scene<'_> {
    fn is_online(&self) -> bool {
        self.link.from.point == Point::Online
    }

    pub fn holds(&self) -> bool {
        self.link.on_loss == OnLoss::Hold && !self.is_online()
    }

    fn is_safe(&self, value: u64) -> bool {
        self.link.on_loss == OnLoss::Value(value)
            || self.is_online() && self.link.convey(0) == Some(value)
    }

    fn stays(&self, value: u64) -> impl Iterator<Item = Stay> {
        (self.source).stays(self.now, move |raw| self.link.convey(raw) == Some(value))
    }

    fn show(&self, value: u64) -> String {
        show(value, self.link.to.value_type())
    }
}

impl Output {
    pub fn new(source: usize, course: Course, owner: Owner, held: u64) -> Self {
        Self {
            source,
            course,
            owner,
            is_on_change: false,
            has_company: false,
            outcome: Outcome::default(),
            exposures: 0,
            held,
            is_own: true,
            confirmed: None,
            excused: 0,
            newest: 0,
            broken: None,
            reached: None,
            active: None,
            fall: None,
            source_runs: false,
        }
    }

    fn react(&mut self, reaction: Reaction, scene: &Scene) {
        let reactions = &mut self.outcome.reactions;
        if scene.lasts && reactions.iter().all(|it| it.0 != reaction) {
            reactions.push((reaction, Duration::from_nanos(scene.now - scene.onset)));
        }
    }

    pub fn fail(&mut self, scene: &Scene, what: impl FnOnce() -> String) {
        (self.outcome.wrong).get_or_insert_with(|| super::dated(scene.now - scene.onset, &what()));
    }

    /// A node on its way has changed.
    pub fn rewire(&mut self, scene: &Scene) {
        let (views, now) = (&scene.nodes.views[..], scene.now);
        let [source, target] = [self.course.source(), self.course.target()].map(|it| &views[it]);
        let is_muted = source.is_muted && !scene.is_online();
        let is_deaf = self.owner == Owner::Gateway && !target.is_running();
        let is_broken = !self.course.is_whole(views) || is_muted || is_deaf;
        track(&mut self.broken, is_broken, now);
        let (is_reached, is_active) = match self.owner {
            Owner::Device => (self.course.reaches(views), target.is_active()),
            Owner::Program => (
                views[self.course.feeder()].is_running()
                    && self.course.reaches(views)
                    && target.is_operational,
                target.is_active(),
            ),
            Owner::Gateway => (target.is_powered, target.is_powered),
        };
        track(&mut self.reached, is_reached && !target.is_replaced, now);
        if self.active.is_some() && !is_active {
            self.react(Reaction::Stops, scene);
        }
        track(&mut self.active, is_active, now);
        let fell = std::mem::replace(&mut self.source_runs, source.is_operational)
            && !source.is_operational;
        if fell && scene.is_online() && !scene.is_safe(self.held) {
            self.fall.get_or_insert(now);
        }
        self.fall = self.fall.filter(|_| is_reached && is_active);
    }

    /// The last time at which this value was the right one.
    fn right_until(&self, scene: &Scene, value: u64) -> Option<Nanos> {
        let until = scene.stays(value).next()?.until;
        Some(until.min(self.broken.unwrap_or(until)))
    }

    pub fn apply(&mut self, scene: &Scene, value: u64, by: Cause) {
        let is_new = std::mem::replace(&mut self.held, value) != value;
        // A gateway's variable is an entry of its port, and a reset of that port clears it.
        let is_cleared = self.owner == Owner::Gateway
            && scene.holds()
            && value == 0
            && scene.nodes.views[self.course.target()].is_reset;
        if by == Cause::Reset || is_cleared {
            (self.is_own, self.confirmed) = (true, None);
            return self.react(Reaction::Resets, scene);
        } else if !is_new {
            return;
        }
        self.is_own = false;
        let is_replaced = scene.nodes.views[self.course.target()].is_replaced;
        let right = self.right_until(scene, value);
        self.confirmed = right;
        if scene.is_safe(value) && !is_replaced {
            self.fall = None;
            if right.is_none_or(|it| it + self.course.transit < scene.now) || self.broken.is_some()
            {
                self.react(Reaction::OnLoss, scene);
            }
            return;
        }
        // A fall may take its time, but `@online` rises only for a node that runs.
        let age = match scene.is_online() {
            true => self.course.transit,
            false => self.course.limit,
        };
        let is_fresh = right.is_some_and(|it| scene.now <= it + age);
        let is_unseen = |it: &Stay| scene.holds() && it.from >= self.newest;
        let unseen = scene.stays(value).take_while(is_unseen);
        let unseen = unseen.last().filter(|_| !is_replaced);
        self.newest = unseen.map_or(self.newest, |it| it.from);
        if is_fresh && !is_replaced || unseen.is_some() {
            return;
        }
        self.excused = scene.now;
        match (self.window(scene, value, by), right) {
            (Some(window), _) => {
                self.outcome.open(window);
                self.exposures += 1;
            }
            (None, _) if is_replaced => {
                self.fail(scene, || {
                    format!("the wrong device takes {}", scene.show(value))
                });
            }
            (None, Some(_)) if scene.is_online() => {
                self.fail(scene, || {
                    "it says that a node is online which is not".into()
                });
            }
            (None, Some(_)) => {
                self.fail(scene, || format!("it takes a stale {}", scene.show(value)))
            }
            (None, None) => self.fail(scene, || {
                format!("it takes {}, which no source gave", scene.show(value))
            }),
        }
    }

    /// Its device's boot has written a value that the plant file asks for.
    pub fn preset(&mut self, value: u64) {
        (self.held, self.is_own, self.confirmed) = (value, true, None);
    }

    fn window(&self, scene: &Scene, value: u64, by: Cause) -> Option<Window> {
        let Scene {
            sim, nodes, now, ..
        } = *scene;
        let Course { hops, limit, .. } = &self.course;
        if let Cause::Pdo(Some(id)) = by
            && let Some(window) = nodes.window(sim, self.course.target(), id, now)
        {
            return Some(window);
        }
        (!nodes.views[self.course.target()].is_replaced).then_some(())?;
        let source = self.course.source();
        let is_booted = hops.get(1).is_some_and(|&it| is_booted_by(sim, source, it));
        if !is_booted && nodes.views[source].has_started_itself(now, self.course.transit) {
            return Some(Window::SelfStart);
        }
        // A manager resets a device that it has lost, and believes nothing that came before.
        let device = sim.build().plant.devices.get(source);
        let is_reset = is_booted && device.is_some_and(|it| it.boot.enabled);
        let mut senders = hops[..hops.len() - 1].iter().copied().skip(is_reset.into());
        let was_queued = |sender: usize| {
            nodes.views[sender].release.is_some_and(|(queued, sent)| {
                let mut stays = scene.stays(value);
                now <= sent + limit && stays.any(|it| queued <= it.until + limit && it.from <= sent)
            })
        };
        if senders.any(was_queued) || self.course.bridges.iter().any(|&it| was_queued(it)) {
            return Some(Window::Queued);
        }
        let ports = hops.iter().filter(|&&it| sim.members()[it].is_port());
        let has_restarted = ports.clone().any(|&it| nodes.views[it].reset > self.newest);
        (scene.holds() && value == 0 && self.has_company && has_restarted).then_some(Window::Unset)
    }

    /// Judges what it holds. Returns whether it has an old value that it may still give up in time.
    pub fn inspect(&mut self, scene: &Scene) -> bool {
        let (now, held) = (scene.now, self.held);
        let Course { transit, limit, .. } = self.course;
        if self.fall.is_some_and(|it| now > it + limit) {
            self.fall = None;
            self.fail(scene, || "it has not shown that its node fell".into());
        }
        if self.follows(scene) || scene.is_safe(held) || self.outcome.wrong.is_some() {
            return self.fall.is_some();
        } else if scene.holds() {
            if self.active.is_some() && !self.is_own {
                self.react(Reaction::Holds, scene);
            }
            return false;
        }
        let right = self.right_until(scene, held).unwrap_or(0).max(self.excused);
        let due = match (self.active, self.reached) {
            (None, _) if self.is_own || self.owner != Owner::Device => return false,
            (None, None) => return false,
            (None, Some(since)) => since.max(right + limit) + self.course.retry + scene.boot_time,
            (Some(since), _) if self.is_own => since.max(right) + limit,
            (Some(_), None) if self.owner == Owner::Program => {
                if now > right + limit {
                    self.outcome.open(Window::OwnProgram);
                }
                return now <= right + limit;
            }
            (Some(_), Some(since)) if self.owner == Owner::Program => since.max(right) + limit,
            (Some(since), _) => (since + transit).max(right + limit),
        };
        if now <= due {
            return true;
        } else if self.is_on_change && scene.nodes.views[self.course.source()].is_muted {
            self.outcome.open(Window::OnChange);
            self.excused = now;
            return false;
        }
        let what = match self.active {
            Some(_) if self.is_own => "runs with its power-on value",
            Some(_) => "runs on with",
            None => "can be reached, and is left with",
        };
        self.fail(scene, || format!("it {what} {}", scene.show(held)));
        false
    }

    /// Whether it runs with a value that its source has just had.
    pub fn follows(&self, scene: &Scene) -> bool {
        let is_recent = |it: Nanos| scene.now <= it + self.course.transit;
        self.active.is_some()
            && self.broken.is_none()
            && (self.confirmed.is_some_and(is_recent)
                || self.right_until(scene, self.held).is_some_and(is_recent))
    }

    /// Its gateway has stopped in good order, so no watchdog excuses an old value.
    pub fn expect_safe(&mut self, scene: &Scene) {
        let held = self.held;
        if !scene.holds() && !scene.is_safe(held) && !self.is_own {
            self.fail(scene, || {
                format!(
                    "the gateway has stopped and left it with {}",
                    scene.show(held)
                )
            });
        }
    }

    /// The times at which its source had the value that it holds.
    pub fn stays(&self, scene: &Scene) -> Vec<Stay> {
        let stays = scene.stays(self.held);
        (stays.take_while(|it| scene.now <= it.until + self.course.limit)).collect()
    }
}
