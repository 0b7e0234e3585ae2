//! Reading a rule on messages.

use super::{error::ParseError, words};
use crate::{
    engine::{Links, Network, NodeId, Rule, Treatment},
    input::did_you_mean,
    units::{Probability, Span},
    wire::FrameFilter,
};

/// The words that may follow a rule's type.
pub(crate) const RULE_WORDS: [&str; 6] = ["from", "to", "first", "after", "each", "chance"];

/// Reads the arguments of `drop`, `delay`, `duplicate`, `flip` or `hold`.
pub(super) fn parse(
    verb: &str,
    text: &str,
    network: &Network,
    usage: &'static str,
) -> Result<Rule, ParseError> {
    let mut words = words::split(text).into_iter().peekable();
    let treatment = match verb {
        "drop" => Treatment::Drop,
        "duplicate" => Treatment::Duplicate,
        "flip" => Treatment::Flip,
        "hold" => Treatment::Hold,
        _ => {
            let span = words.next_if(|word| word.contains(char::is_numeric));
            let span = span.ok_or(ParseError::Usage(usage))?;
            let unit = words.next_if(|word| Span::unit_nanos(word).is_some()).unwrap_or_default();
            Treatment::Delay((span + &unit).parse().map_err(ParseError::bad_value)?)
        }
    };
    let kind = words.next_if(|word| !RULE_WORDS.contains(&word.as_str()));
    let filter = FrameFilter::new(&kind.ok_or(ParseError::Usage(usage))?);
    let (from, to, after, first, counts_each_pair, chance) = Default::default();
    let filter = filter.map_err(ParseError::BadValue)?;
    let mut rule = Rule { treatment, filter, from, to, after, first, counts_each_pair, chance };
    let mut seen = Vec::new();
    while let Some(word) = words.next() {
        if let Some((field, value)) = word.split_once('=') {
            rule.filter.require(field, value).map_err(ParseError::BadValue)?;
            continue;
        }
        let (word, mut value) =
            (word.to_lowercase(), || words.next().ok_or(ParseError::Usage(usage)));
        match word.as_str() {
            _ if seen.contains(&word) => {
                return Err(ParseError::BadValue(format!("`{word}` is given twice")));
            }
            "from" => rule.from = Some(sorted(network, &value()?)?),
            "to" => rule.to = Some(sorted(network, &value()?)?),
            "first" => rule.first = Some(count(&word, &value()?)?),
            "after" => rule.after = count(&word, &value()?)?,
            "each" => rule.counts_each_pair = true,
            "chance" => {
                let chance = value()?.parse::<Probability>().map_err(ParseError::bad_value)?;
                rule.chance = Some(chance.get());
            }
            _ => {
                let hint = did_you_mean(&word, RULE_WORDS);
                return Err(ParseError::BadValue(format!(
                    "`{word}` is neither FIELD=VALUE nor a word of a rule{hint}"
                )));
            }
        }
        seen.push(word);
    }
    check(&rule, network).map_err(ParseError::BadValue)?;
    Ok(rule)
}

fn sorted(network: &Network, targets: &str) -> Result<Vec<NodeId>, ParseError> {
    let mut nodes = network.select(targets)?;
    nodes.sort_unstable();
    Ok(nodes)
}

fn count(word: &str, text: &str) -> Result<u64, ParseError> {
    let cause = || format!("`{word}` takes a whole number of frames from 1 up, not `{text}`");
    text.parse().ok().filter(|count| *count > 0).ok_or_else(|| ParseError::BadValue(cause()))
}

fn check(rule: &Rule, network: &Network) -> Result<(), String> {
    if rule.first.is_some() && rule.chance.is_some() {
        return Err("give `first` or `chance`, not both".into());
    }
    if rule.counts_each_pair && rule.first.is_none() && rule.after == 0 {
        return Err("`each` says how `first` and `after` count, so it needs one of them".into());
    }
    match (&rule.from, &rule.to) {
        (Some(from), Some(to)) if Links::between(network, &[[from, to]]).is_empty() => {
            Err(format!(
                "there is no link or shared channel between `{}` and `{}`; `from` and `to` are the two \
             ends of one hop, so leave one of them out",
                network.format_targets(from),
                network.format_targets(to)
            ))
        }
        _ => Ok(()),
    }
}
