//! Who waits for what, in the whole process, since a cycle can span buses.

use super::held::{Claim, HeldLocks};
use crate::support::sync::{Mutex, global, lock};
use crate::vocabulary::FailureKind;

/// How many edges fit without an allocation.
const RESERVED: usize = 256;

/// Says that holders of `held` will not let go before they have `wanted`.
struct Edge {
    held: Claim,
    wanted: Claim,
    waiters: usize,
    /// The last search that looked for the holders of this lock, in each mode. Only a lock's first edge has it.
    searched: [u64; 2],
}

/// It never holds a cycle.
struct Graph {
    /// Sorted, and each once however many wait along it.
    edges: Vec<Edge>,
    searches: u64,
    /// The claims that a search has yet to follow.
    unfollowed: Vec<Claim>,
    /// What the waiting chains hold, for them to take their edges out again: each claim, and the chain's next one.
    claims: Vec<(Claim, Option<usize>)>,
    /// The first of the unused places in `claims`, which are chained in the same way.
    unused: Option<usize>,
}

global! {
    static GRAPH: Mutex<Graph> = Mutex::new(Graph {
        edges: Vec::new(),
        searches: 0,
        unfollowed: Vec::new(),
        claims: Vec::new(),
        unused: None,
    });
}

/// Makes room, so that a fire which has to wait need not allocate.
pub(super) fn prepare() {
    let mut graph = lock(&GRAPH);
    graph.edges.reserve(RESERVED);
    graph.unfollowed.reserve(RESERVED);
    graph.claims.reserve(RESERVED);
}

impl Graph {
    /// Whether `wanted` can only be had after the running chain of fires has let go of something. It looks at each
    /// edge twice at most.
    fn leads_back(&mut self, held: &HeldLocks, wanted: Claim) -> bool {
        self.searches += 1;
        self.unfollowed.clear();
        self.unfollowed.push(wanted);
        while let Some(wanted) = self.unfollowed.pop() {
            if held.conflict_with(wanted) {
                return true;
            }
            let first: usize = self.edges.partition_point(|edge| edge.held.lock < wanted.lock);
            if let Some(edge) = self.edges.get_mut(first).filter(|edge| edge.held.lock == wanted.lock)
                && std::mem::replace(&mut edge.searched[wanted.mode as usize], self.searches) != self.searches
            {
                let holders = self.edges[first..].iter().take_while(|edge| edge.held.lock == wanted.lock);
                self.unfollowed.extend(holders.filter(|edge| edge.held.conflicts(wanted)).map(|edge| edge.wanted));
            }
        }
        false
    }

    fn find(&self, held: Claim, wanted: Claim) -> Result<usize, usize> {
        self.edges.binary_search_by_key(&(held, wanted), |edge| (edge.held, edge.wanted))
    }

    /// Adds an edge for a chain whose other claims start at `next`, and returns where they start now.
    fn add(&mut self, held: Claim, wanted: Claim, next: Option<usize>) -> usize {
        match self.find(held, wanted) {
            Ok(index) => self.edges[index].waiters += 1,
            Err(index) => self.edges.insert(index, Edge { held, wanted, waiters: 1, searched: [0; 2] }),
        }
        let Some(place) = self.unused else {
            self.claims.push((held, next));
            return self.claims.len() - 1;
        };
        self.unused = std::mem::replace(&mut self.claims[place], (held, next)).1;
        place
    }

    /// Undoes the `add` that returned `place`, and returns the `next` that it was given.
    fn remove(&mut self, place: usize, wanted: Claim) -> Option<usize> {
        let (held, next) = self.claims[place];
        self.claims[place].1 = self.unused.replace(place);
        let index: usize = self.find(held, wanted).expect("a waiter's edges stay until it removes them");
        self.edges[index].waiters -= 1;
        if self.edges[index].waiters == 0 {
            self.edges.remove(index);
        }
        next
    }
}

/// A chain of fires that waits for a lock. It is in the graph until this is dropped.
pub(super) struct Waiter {
    wanted: Claim,
    /// Where its claims start. A chain that holds nothing is in no cycle, and stays out of the graph.
    claims: Option<usize>,
}

impl Waiter {
    /// Records that the running chain waits for `wanted`, unless that wait could never end.
    pub fn new(held: &HeldLocks, wanted: Claim) -> Result<Self, FailureKind> {
        if held.conflict_with(wanted) {
            return Err(FailureKind::Reentered);
        }
        let mut claims: Option<usize> = None;
        if !held.claims.is_empty() {
            let mut graph = lock(&GRAPH);
            if graph.leads_back(held, wanted) {
                return Err(FailureKind::Deadlock);
            }
            held.claims.for_each(|claim| claims = Some(graph.add(*claim, wanted, claims)));
        }
        Ok(Self { wanted, claims })
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        if self.claims.is_some() {
            let mut graph = lock(&GRAPH);
            while let Some(place) = self.claims {
                self.claims = graph.remove(place, self.wanted);
            }
        }
    }
}
