//! Reading the arguments of the commands on links.

use super::{error::ParseError, words};
use crate::{
    engine::{Links, Network},
    link::LinkChange,
};

/// Reads `A B` or `A -> B`, and returns the links and the words that follow.
fn leading(
    text: &str,
    network: &Network,
    usage: &'static str,
) -> Result<(Links, Vec<String>), ParseError> {
    let words = words::split(&text.replace("->", " -> "));
    let (from, to, both_ways, rest) = match &words[..] {
        [from, arrow, to, rest @ ..] if arrow == "->" => (from, to, false, rest),
        [from, to, rest @ ..] if to != "->" && !to.contains('=') => (from, to, true, rest),
        _ => return Err(ParseError::Usage(usage)),
    };
    let (senders, receivers) = (network.select(from)?, network.select(to)?);
    let sets = [[&senders[..], &receivers], [&receivers, &senders]];
    let selected = Links::between(network, &sets[..if both_ways { 2 } else { 1 }]);
    if selected.is_empty() {
        return Err(ParseError::NoLink { from: from.clone(), to: to.clone() });
    }
    Ok((selected, rest.to_vec()))
}

/// Reads `A B` or `A -> B`.
pub(super) fn between(
    text: &str,
    network: &Network,
    usage: &'static str,
) -> Result<Links, ParseError> {
    let (links, rest) = leading(text, network, usage)?;
    rest.is_empty().then_some(links).ok_or(ParseError::Usage(usage))
}

/// Reads the links and their new settings.
pub(super) fn change(
    text: &str,
    network: &Network,
    usage: &'static str,
) -> Result<(Links, LinkChange), ParseError> {
    let (mut links, words) = leading(text, network, usage)?;
    let pairs = assignments(&words).ok_or(ParseError::LinkUsage { usage })?;
    let change = LinkChange::new(pairs).map_err(ParseError::BadValue)?;
    links.drop_unsuited_channels(network, &change);
    Ok((links, change))
}

/// Reads sets of nodes with `/` between them, and returns the links that lead from one to another.
pub(super) fn partition(
    text: &str,
    network: &Network,
    usage: &'static str,
) -> Result<Links, ParseError> {
    let sets = text.split('/').map(|set| network.select_all(words::split(set)));
    let sets = sets.collect::<Result<Vec<_>, _>>()?;
    if sets.len() < 2 {
        return Err(ParseError::Usage(usage));
    }
    let mut is_taken = vec![false; network.nodes.len()];
    for node in sets.iter().flatten() {
        if std::mem::replace(&mut is_taken[node.index()], true) {
            return Err(ParseError::OnSeveralSides(network.name(*node).to_owned()));
        }
    }
    Some(Links::across(network, &sets))
        .filter(|links| !links.is_empty())
        .ok_or(ParseError::NoLinkBetweenSets)
}

/// Reads `KEY=VALUE` words. A word without `=` continues the value before it, as in `rate=10 Mbps`.
fn assignments(words: &[String]) -> Option<Vec<(String, String)>> {
    let mut pairs: Vec<(String, String)> = Vec::new();
    for word in words {
        match word.split_once('=') {
            Some((key, value)) => pairs.push((key.to_owned(), value.to_owned())),
            None => pairs.last_mut()?.1 += &format!(" {word}"),
        }
    }
    (!pairs.is_empty()).then_some(pairs)
}
