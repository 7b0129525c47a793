//! Calls into other crates that report a fault by panicking.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook, take_hook};
use std::sync::Once;

/// The result of a call, or `None` if it panics. Nothing is printed then.
pub fn without_panic<T>(call: impl FnOnce() -> T) -> Option<T> {
    thread_local!(static IS_QUIET: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = take_hook();
        set_hook(Box::new(move |panic| _ = (!IS_QUIET.get()).then(|| report(panic))));
    });
    let outer = IS_QUIET.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(call));
    IS_QUIET.set(outer);
    outcome.ok()
}
