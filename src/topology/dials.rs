//! A router's key `connect`, which names the outside forwarders that it dials.

use crate::{
    engine::Face,
    input::{Address, InputError, Place, Settings},
    wire::ndn::Name,
};

#[derive(Debug, Clone)]
pub(crate) struct Dial {
    pub(crate) address: Address,
    /// Where the address was written.
    pub(crate) place: Place,
    /// The prefixes that the forwarder serves, and the cost of their routes.
    pub(crate) prefixes: Vec<Name>,
    pub(crate) cost: u64,
}

fn read_dial(table: &Settings<'_>) -> Result<Dial, InputError> {
    let address: Address = table.require("to", "\"tcp://127.0.0.1:6363\"")?;
    if matches!(address, Address::Quic(_) | Address::Http(_)) || address.is_any_port() {
        let cause =
            format!("a router dials tcp:// or udp:// with a port, or unix://, and not {address}");
        return Err(table.error("to", cause));
    }
    let prefix = |text: &String| {
        let name = text.parse().ok().filter(|_| text.starts_with('/'));
        name.ok_or_else(|| {
            table.error("prefixes", format!("`{text}` is no name prefix, such as \"/ndn\""))
        })
    };
    let prefixes = table.list::<String>("prefixes")?.unwrap_or_default();
    Ok(Dial {
        address,
        place: table.place_of("to"),
        prefixes: prefixes.iter().map(prefix).collect::<Result<_, _>>()?,
        cost: table.get_or("cost", 0)?,
    })
}

pub(crate) fn read_dials(settings: &Settings<'_>) -> Result<Vec<Dial>, InputError> {
    let tables = match settings.is_table("connect") {
        true => vec![settings.table("connect")?],
        false => settings.tables("connect")?,
    };
    if tables.len() > Face::MAX_DIALLED {
        let cause = format!("a router dials at most {} forwarders", Face::MAX_DIALLED);
        return Err(settings.error("connect", cause));
    }
    tables.iter().map(read_dial).collect()
}
