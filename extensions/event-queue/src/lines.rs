//! The consumers' side of a queue, which keeps the events of one key in order.

use std::collections::{HashMap, HashSet, VecDeque};

use event_registry::EventType;

use crate::job::Job;

#[derive(Default)]
pub(crate) struct Lines {
    /// Jobs whose turn within their key has come. They are older than all in `main`.
    released: VecDeque<Job>,
    pub main: VecDeque<Job>,
    /// For each key that has a job running or released, the jobs behind it.
    behind: HashMap<u64, VecDeque<Job>>,
    /// Jobs that a consumer lacked the state for, each holding its key; and every type that has been among them.
    aside: Vec<Job>,
    ever_aside: HashSet<&'static EventType>,
}

impl Lines {
    /// The oldest job whose key is free, which it then holds until [`release`](Self::release).
    pub fn pop(&mut self) -> Option<Job> {
        if let Some(job) = self.released.pop_front() {
            return Some(job);
        }
        loop {
            let job = self.main.pop_front()?;
            let Some(key) = job.key else { return Some(job) };
            match self.behind.get_mut(&key) {
                Some(line) => line.push_back(job),
                None => {
                    self.behind.insert(key, VecDeque::new());
                    return Some(job);
                }
            }
        }
    }

    /// Keeps a popped job for a consumer that has its state. Says whether it is the first of its type.
    pub fn set_aside(&mut self, job: Job) -> bool {
        let is_first: bool = self.ever_aside.insert(job.task.event_type());
        self.aside.push(job);
        is_first
    }

    /// Puts the jobs that were set aside and can now be fired first in line.
    pub fn recall(&mut self, can_fire: fn(&EventType) -> bool) {
        let recalled: Vec<Job> = self.aside.extract_if(.., |job| can_fire(job.task.event_type())).collect();
        recalled.into_iter().rev().for_each(|job| self.released.push_front(job));
    }

    /// Passes the key on to its next job, and says whether there was one.
    pub fn release(&mut self, key: u64) -> bool {
        let Some(next) = self.behind.get_mut(&key).and_then(VecDeque::pop_front) else {
            self.behind.remove(&key);
            return false;
        };
        self.released.push_back(next);
        true
    }

    pub fn len(&self) -> usize {
        self.released.len() + self.main.len() + self.behind.values().map(VecDeque::len).sum::<usize>()
    }

    /// Takes every job, keeping the order within each key.
    pub fn take_all(&mut self) -> Vec<Job> {
        let behind = self.behind.values_mut().flat_map(|line| line.drain(..));
        self.aside.drain(..).chain(self.released.drain(..)).chain(behind).chain(self.main.drain(..)).collect()
    }
}
