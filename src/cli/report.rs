//! `cachemu report`.

use std::path::{Path, PathBuf};

use super::{Failure, output, sweep::check_runs};
use crate::{
    input::{InputError, Place, printable},
    report::{Align, Folder, MAX_LINES, SavedRun, run_page, table, totals},
    sweep::{holds_sweep, merge, overview},
};

const EXAMPLES: &str = "Examples:
  cachemu report before after --out compared
  cachemu report shard1 shard2 shard3 --out merged";

/// Set saved runs side by side, or merge the shards of a sweep
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// Folders that `--out` made: all of runs, or all of one sweep
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Where the report goes. Without it one folder gets its own anew, and several are only printed
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Overwrite an earlier report
    #[arg(long, requires = "out")]
    force: bool,
}

fn refuse(folder: &Path, cause: &str) -> InputError {
    Place::named(folder.display().to_string()).error(cause)
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let (sweeps, others): (Vec<_>, Vec<_>) =
        args.folders.iter().cloned().partition(|folder| holds_sweep(folder));
    let (runs, empty): (Vec<_>, Vec<_>) =
        others.into_iter().partition(|folder| folder.join("summary.json").exists());
    let why_empty = |folder: &Path| match folder.exists() {
        true => "this is not the folder of a sweep or of a finished run",
        false => "there is no such folder",
    };
    match (&sweeps[..], &runs[..], &empty[..]) {
        ([_, ..], [run, ..], _) => {
            Err(refuse(run, "this is a single run, which cannot go with a sweep").into())
        }
        ([], _, [folder, ..]) => Err(refuse(folder, why_empty(folder)).into()),
        ([], ..) => report_runs(args),
        // A shard whose job never started has no folder, and is then named by its number.
        _ => report_sweep(
            args,
            &sweeps,
            empty.iter().map(|folder| refuse(folder, why_empty(folder)).to_string()).collect(),
        ),
    }
}

fn say_where(args: &Args, out: Option<&Path>) {
    match (out, &args.folders[..]) {
        (Some(out), _) => tracing::info!("open {}", out.join("report.html").display()),
        _ => tracing::info!("add --out DIR to save this with its plots"),
    }
}

fn report_runs(args: &Args) -> Result<(), Failure> {
    if let Some(extra) = args.folders.get(MAX_LINES) {
        return Err(refuse(
            extra,
            &format!("a report has room for {MAX_LINES} runs; for more, use `cachemu sweep`"),
        )
        .into());
    }
    let is_alone = args.folders.len() == 1;
    let open = |folder: &PathBuf| {
        Ok((
            if is_alone { String::new() } else { folder.display().to_string() },
            SavedRun::open(folder)?,
        ))
    };
    let runs: Vec<_> = args.folders.iter().map(open).collect::<Result<_, InputError>>()?;
    let out = args.out.as_deref().or(is_alone.then(|| args.folders[0].as_path()));
    if let Some(out) = out {
        if args.out.is_some() && out.join("summary.json").exists() {
            return Err(refuse(
                out,
                "it holds a run, whose own report this would replace; name another folder",
            )
            .into());
        }
        let folder = Folder::for_run(out)?;
        folder.clear(&["report.html"], args.force || args.out.is_none())?;
        folder.save_page(&run_page(&runs))?;
    }
    let aligns: Vec<_> = [Align::Left].into_iter().chain([Align::Right; MAX_LINES]).collect();
    output::print(&table(&totals(&runs), &aligns))?;
    say_where(args, out);
    Ok(())
}

fn report_sweep(args: &Args, sweeps: &[PathBuf], mut faults: Vec<String>) -> Result<(), Failure> {
    let (results, gaps) = merge(sweeps, args.out.as_deref(), args.force)?;
    output::print(&overview(&results))?;
    say_where(args, args.out.as_deref().or((sweeps.len() == 1).then(|| sweeps[0].as_path())));
    faults.splice(0..0, gaps.iter().map(|gap| printable(gap).into_owned()));
    match faults.is_empty() {
        true => check_runs(&results),
        false => Err(Failure::Failed(faults.join("; "))),
    }
}
