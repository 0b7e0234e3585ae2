//! The list of commands, from which help and completion are made.

/// Each command's word, how it is written, and what it does. Those that change the run come first.
pub(crate) const COMMANDS: [(&str, &str, &str); 36] = [
    ("down", "down NODES", "Start an outage: frames are lost, timers wait, the cache is kept"),
    ("up", "up NODES", "End an outage"),
    ("crash", "crash NODES", "Drop the task with all its state"),
    ("restart", "restart NODES", "Start the task anew"),
    (
        "slow",
        "slow NODES SPAN",
        "Set the time that each frame takes to serve, as in: slow es3 20ms",
    ),
    ("corrupt", "corrupt NODES [CONTENT]", "Damage what a cache holds"),
    ("load", "load CLIENTS RATE", "Set the rate of requests, as in: load user 100/s"),
    ("cut", "cut A [->] B", "Cut the links between A and B, or only the way from A to B"),
    ("mend", "mend A [->] B", "Mend them"),
    ("partition", "partition A,B / C,D", "Cut every link between the sets"),
    ("heal", "heal", "Undo every partition"),
    ("link", "link A [->] B KEY=VALUE...", "Change links, as in: link user es1 delay=50ms loss=5%"),
    ("drop", "drop FRAMES", "Lose frames, as in: drop chunk from es3 first 2"),
    ("delay", "delay SPAN FRAMES", "Delay frames, as in: delay 50ms data to user chance 10%"),
    ("duplicate", "duplicate FRAMES", "Deliver frames twice"),
    ("flip", "flip FRAMES", "Invert one bit in each frame"),
    ("hold", "hold FRAMES", "Keep frames from their receivers"),
    ("release", "release", "Stop holding frames, and deliver those that are held"),
    ("undo", "undo NUMBER", "End one of the faults that `faults` lists"),
    ("reset", "reset", "End all faults"),
    ("get", "get CLIENTS CONTENT", "Ask for a content now, and show how it was served"),
    ("nodes", "nodes [NODES]", "Show which nodes are up, and which links are cut"),
    ("links", "links [NODES]", "Show the links, with their state and settings"),
    ("faults", "faults", "Show the faults that are in force"),
    ("show", "show NODE", "Show a node's cache, tables and figures"),
    ("metrics", "metrics", "Show the figures so far"),
    (
        "why",
        "why [CLIENT | failure | slowest | open]",
        "Tell the story of the last `get`, or of such a request",
    ),
    (
        "break",
        "break [FRAMES | failure | off]",
        "Pause when such a frame arrives or a request fails",
    ),
    ("next", "next", "Go on to the next frame that arrives, and pause"),
    ("rewind", "rewind [to] TIME", "Go back, as in: rewind 5s, or: rewind to 10min"),
    ("pause", "pause", "Stop the clock"),
    ("resume", "resume", "Start it again"),
    ("step", "step SPAN", "Advance by so much and pause, as in: step 10ms"),
    ("speed", "speed FACTOR", "Set the virtual seconds per real second, as in: speed 10"),
    ("quit", "quit", "End the run and report"),
    ("help", "help", "Show this list"),
];

/// How the frames of a rule are written.
pub(crate) const FRAMES: &str =
    "TYPE [from A] [to B] [FIELD=VALUE]... [after N] [first N [each] | chance P]";

/// Whether a line changes the run, as far as its first word tells.
pub(crate) fn is_fault_command(line: &str) -> bool {
    let verb = line.split_whitespace().next().unwrap_or_default();
    let mut faults = COMMANDS.iter().take_while(|(word, ..)| *word != "nodes");
    faults.any(|(word, ..)| word.eq_ignore_ascii_case(verb))
}
