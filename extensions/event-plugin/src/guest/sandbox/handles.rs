//! The objects that one guest holds, by the numbers under which it knows them.

use std::collections::HashMap;

use crate::guest::values::object::Object;

#[derive(Default)]
pub(super) struct Handles {
    numbers: HashMap<Object, u64>,
    /// Each with how often it is held. No number is used twice.
    objects: HashMap<u64, (Object, u64)>,
    last: u64,
}

impl Handles {
    /// The object's number, which stays its own until it has been released as often as it was held.
    pub fn hold(&mut self, object: &Object, limit: usize) -> Result<u64, String> {
        let number: u64 = match self.numbers.get(object) {
            Some(number) => *number,
            None if self.numbers.len() >= limit => {
                return Err(format!("the plugin holds {limit} objects, which is the limit"));
            }
            None => {
                self.last += 1;
                self.numbers.insert(object.clone(), self.last);
                self.last
            }
        };
        self.objects.entry(number).or_insert_with(|| (object.clone(), 0)).1 += 1;
        Ok(number)
    }

    pub fn get(&self, number: u64) -> Result<Object, String> {
        let expired = || "this handle is no longer valid; keep one that you need after its call".to_owned();
        self.objects.get(&number).map(|(object, _)| object.clone()).ok_or_else(expired)
    }

    pub fn release(&mut self, number: u64) {
        let Some((object, holds)) = self.objects.get_mut(&number) else { return };
        *holds -= 1;
        if *holds == 0 {
            self.numbers.remove(object);
            self.objects.remove(&number);
        }
    }
}
