//! Ctrl-C and SIGTERM.

use std::io;

use tokio::{
    runtime::Handle,
    signal::unix::{SignalKind, signal},
    time::Instant,
};
use tokio_util::sync::CancellationToken;

/// Cancels `stop` at the first signal. A later one ends the process, in case stopping takes too long.
pub(crate) fn on_interrupt(runtime: &Handle, stop: CancellationToken) -> io::Result<()> {
    let _context = runtime.enter();
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    runtime.spawn(async move {
        let mut first = None;
        loop {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
            // `timeout` sends its signal twice in a row: to the process, and to its group.
            if first.get_or_insert_with(Instant::now).elapsed().as_millis() > 200 {
                std::process::exit(130);
            }
            stop.cancel();
        }
    });
    Ok(())
}
