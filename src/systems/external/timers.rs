//! A program's timers, whose tokens are any JSON value.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::{
    engine::{Context, TimerId},
    units::Span,
};

/// The timers that are set. The engine knows each by a serial number, and the program by its token.
#[derive(Debug, Default)]
pub(super) struct Timers {
    tokens: FxHashMap<u64, String>,
    by_token: BTreeMap<(String, u64), TimerId>,
    next_serial: u64,
}

impl Timers {
    pub(super) fn set(&mut self, context: &Context, token: String, after: Span) {
        let serial = self.next_serial;
        self.next_serial += 1;
        self.tokens.insert(serial, token.clone());
        self.by_token.insert((token, serial), context.set_timer(after, serial));
    }

    /// Cancels every timer that has this token.
    pub(super) fn cancel(&mut self, context: &Context, token: String) {
        let all = (token.clone(), 0)..=(token, u64::MAX);
        for ((_, serial), timer) in self.by_token.extract_if(all, |_, _| true) {
            self.tokens.remove(&serial);
            context.cancel_timer(timer);
        }
    }

    /// Forgets a timer that has fired, and returns its token.
    pub(super) fn take(&mut self, serial: u64) -> Option<String> {
        let key = (self.tokens.remove(&serial)?, serial);
        self.by_token.remove(&key);
        Some(key.0)
    }
}
