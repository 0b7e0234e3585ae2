//! `cachemu wire`.

use std::{
    fs::File,
    io::{self, BufReader, BufWriter, Read, Write},
    path::{Path, PathBuf},
};

use serde_json::Value;

use super::{Failure, output, wire_check};
use crate::{
    cluster::{Answer, Fingerprint, NoSuchPeer, Probe},
    input::{Address, Place, decode_text},
    topology::Registry,
    units::{ByteSize, Span},
    wire::{Frame, json, pcapng},
};

/// The limit on standard input, which leaves room for the longest frame in hex with spaces.
const MAX_INPUT: ByteSize = ByteSize(4 * Frame::MAX_LEN as u64);

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Print a frame as JSON
    #[command(after_help = "Example: cachemu wire decode 05050703080161")]
    Decode {
        /// The bytes in hex; spaces and colons are ignored. `-` reads standard input
        #[arg(required = true)]
        hex: Vec<String>,
    },
    /// Print the bytes of a frame in hex
    #[command(after_help = r#"Example: cachemu wire encode '{"type":"interest","name":"/a"}'"#)]
    Encode {
        /// An object as `decode` prints it. `-` reads standard input
        json: String,
    },
    /// Print each frame of a capture as a line of JSON
    #[command(after_help = "Example: cachemu wire read edge.pcapng")]
    Read {
        /// A file from `run --pcap`
        file: PathBuf,
    },
    /// Send a frame to a socket, and print what comes back as lines of JSON
    #[command(after_help = r#"Example:
  cachemu wire send tcp://127.0.0.1:6363 '{"type":"interest","name":"/content/1/seg=0"}'

`cachemu run ndn-gateway --live` listens there."#)]
    Send(Send),
    /// Check an implementation of a role against the rules of the wire format
    #[command(after_help = "Example: cachemu wire check --role edge-server\n\n\
                            That checks the built-in one. For your own, add: -- python3 server.py")]
    Check(wire_check::Args),
}

#[derive(Debug, clap::Args)]
pub(super) struct Send {
    /// tcp://HOST:PORT, quic://, udp:// or unix://PATH
    address: Address,
    /// An object as `decode` prints it, or any bytes in hex. `-` reads standard input
    json: String,
    /// Through an external node, the neighbour to send to [default: its first]
    #[arg(long, value_name = "NODE")]
    to: Option<String>,
    /// How long to wait for answers
    #[arg(long, value_name = "SPAN", default_value = "1s")]
    wait: Span,
    /// Stop after so many answers, and exit 1 if there are fewer
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// SHA-256 of the certificate to expect over QUIC
    #[arg(long, value_name = "HEX")]
    fingerprint: Option<Fingerprint>,
}

pub(super) fn run(command: &Command, registry: &Registry) -> Result<(), Failure> {
    match command {
        Command::Decode { hex } => {
            let frame = json::parse_hex(&argument(&hex.join(" "))?).map_err(Failure::BadInput)?;
            let object = json::describe(&frame)
                .map_err(|error| Failure::BadInput(format!("malformed {error}")))?;
            output::print(&format!("{:#}", Value::from(object)))
        }
        Command::Encode { json } => {
            let frame = json::build(&argument(json)?).map_err(Failure::BadInput)?;
            output::print(&hex::encode(frame.to_bytes()))
        }
        Command::Read { file } => read(file),
        Command::Send(args) => send(args),
        Command::Check(args) => wire_check::run(args, registry),
    }
}

fn argument(text: &str) -> Result<String, Failure> {
    if text != "-" {
        return Ok(text.to_owned());
    }
    let (place, too_much) = (Place::named("standard input"), MAX_INPUT.0 + 1);
    // The buffer is allocated at once, since growing to this size would take three times the
    // memory.
    let mut input = Vec::with_capacity(too_much as usize);
    let length = io::stdin().take(too_much).read_to_end(&mut input);
    match length.map_err(|error| place.error(error))? as u64 == too_much {
        true => Err(place.error(format!("it is longer than the limit of {MAX_INPUT}")).into()),
        false => Ok(decode_text(&input, &place)?),
    }
}

fn read(path: &Path) -> Result<(), Failure> {
    let place = Place::named(path.display().to_string());
    let file = File::open(path).map_err(|error| place.error(format!("cannot read it: {error}")))?;
    let (mut reader, mut out) =
        (pcapng::Reader::new(BufReader::new(file)), BufWriter::new(io::stdout().lock()));
    while let Some(record) = reader.next_record().map_err(|error| place.error(error))? {
        if let Err(error) =
            writeln!(out, "{}", json::describe_record(&record, reader.interface_name(&record)))
        {
            return output::written(Err(error));
        }
    }
    output::written(out.flush())
}

fn send(args: &Send) -> Result<(), Failure> {
    let text = argument(&args.json)?;
    let frame = if text.contains('{') { json::build(&text) } else { json::parse_hex(&text) }
        .map_err(Failure::BadInput)?;
    let probe = Probe {
        address: args.address.clone(),
        pin: args.fingerprint,
        peer: args.to.clone(),
        frame,
        wait: args.wait.into(),
    };
    let (mut answers, mut printed) = (0, Ok(()));
    let print = |Answer { from, frame }| {
        answers += 1;
        let context = from.map(|from| ("from".to_owned(), from.into())).into_iter().collect();
        printed = writeln!(io::stdout(), "{}", json::describe_after(context, &frame));
        printed.is_ok() && Some(answers) != args.count
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(Failure::system)?;
    runtime.block_on(probe.run(print)).map_err(|error| {
        let failure = if error.is::<NoSuchPeer>() { Failure::BadInput } else { Failure::Failed };
        failure(format!("{}: {error}", args.address))
    })?;
    match args.count {
        _ if printed.is_err() => return output::written(printed),
        Some(count) if answers < count => {
            return Err(Failure::Failed(format!(
                "{answers} of {count} answers came within {}",
                args.wait
            )));
        }
        None if answers == 0 => tracing::info!("sent; nothing came back within {}", args.wait),
        _ => {}
    }
    Ok(())
}
