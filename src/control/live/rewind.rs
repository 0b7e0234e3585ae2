//! The command `rewind`, which replaces a run by a second one of the same history up to a time.

use std::collections::BTreeMap;

use crate::{
    cluster::RunError,
    control::{
        Launch, Run,
        history::{History, quietly},
    },
    engine::{Face, Path, Rewind, set_log_time},
    units::Time,
    wire::Frame,
};

/// Goes back, and returns what to tell the user. If the error is returned, the run is unchanged.
pub(super) fn rewind(run: &mut Run, launch: &Launch<'_>, goal: Rewind) -> Result<String, String> {
    let now = run.now();
    let target = match goal {
        Rewind::By(span) => Time::ZERO + (now - Time::ZERO - span),
        Rewind::To(time) if time <= now => time,
        Rewind::To(time) => {
            return Err(format!(
                "{time} is still to come; the time is {now}, and `step` goes forward"
            ));
        }
    };
    if launch.pool.awaited > 0 {
        return Err("workers that were started by hand cannot be started again; rewind a saved copy of the run".into());
    }
    if launch.pcap.is_some_and(|path| !path.is_file()) {
        return Err("the capture goes to a pipe, which cannot take its frames back".into());
    }
    let mut history = History::before(run, target)?;
    let dropped = run.typed_commands.len() - history.commands.len();
    // A face is open if its last frame was not the empty one that closes it.
    let faces = history.frames.iter().filter_map(|sent| match sent.path {
        Path::Face(node, face) if face != Face::INTERNAL => {
            Some(((node, face), !sent.frame.is_empty()))
        }
        _ => None,
    });
    let faces = BTreeMap::from_iter(faces);

    // The old run must free its programs, ports and files first. Until the new one has started, an
    // idle run holds the commands, so that they are saved even if it cannot start.
    let mut idle = Run::local(run.scenario.clone(), None);
    idle.typed_commands = std::mem::take(&mut run.typed_commands);
    *run = idle;
    quietly(|| {
        match (Launch { force: true, ..launch.clone() }).start(run.scenario.clone()) {
            Ok(new) => *run = new,
            Err(error) => run.failure = Some(RunError(format!("cannot rewind: {error}"))),
        }
        run.replies.clear();
        run.notices.clear();
        while run.now() < target && !run.is_over() && !run.interrupt.is_cancelled() {
            history.step(run, target);
        }
    });
    set_log_time(run.now());
    for ((node, face), _) in faces.into_iter().filter(|(_, is_open)| *is_open) {
        run.attempt(|run| run.inject(Path::Face(node, face), Frame::default()));
    }
    Ok(format!(
        "The run is back at {:.3} s, and paused. {dropped} typed command(s) are undone.",
        run.now().as_secs_f64()
    ))
}
