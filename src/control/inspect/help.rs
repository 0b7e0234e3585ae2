//! The command `help`.

use crate::{
    engine::{COMMANDS, FRAMES},
    report::table,
};

pub(crate) fn help() -> String {
    let rows = COMMANDS.map(|(_, usage, effect)| vec![usage.to_owned(), effect.to_owned()]);
    format!(
        "{}\n\
         NODES, A and B are written as: es3, es, es1*, es1,es2, es1..es5, 3 of es, 30% of es\n\
         FRAMES is {FRAMES}\n\
         A fault ends by itself if it is followed by a time, as in: down es3 for 5s",
        table(&rows, &[])
    )
}
