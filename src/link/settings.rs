//! The properties of a wired link, as a topology or a `link` command gives them.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use super::RateTrace;
use crate::{
    cache::Capacity,
    input::{FromSetting, InputError, Scalar, Settings, unknown},
    units::{BitRate, Probability, Span, Time},
};

pub(crate) const LINK_KEYS: [&str; 9] = [
    "delay",
    "jitter",
    "rate",
    "queue",
    "loss",
    "burst_loss",
    "burst_length",
    "corrupt",
    "duplicate",
];

/// How one direction of a link treats frames.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LinkSettings {
    /// The propagation delay, from the last bit leaving to the last bit arriving.
    pub delay: Span,
    /// Each frame's delay varies uniformly by up to this much either way, which can reorder frames.
    pub jitter: Span,
    /// The bit rate. With `None`, the link follows its `rate_trace`, or has no transmission delay
    /// if it has no trace.
    pub rate: Option<BitRate>,
    pub(crate) trace: Option<Arc<RateTrace>>,
    /// The capacity of the queue behind the frame that is being sent.
    pub queue: Capacity,
    /// The share of frames lost, each independently.
    pub loss: Probability,
    /// The share of frames lost in bursts, by Gilbert's two-state model.
    pub burst_loss: Probability,
    /// The mean number of frames in a burst.
    pub burst_length: f64,
    /// The share of frames that arrive with one bit flipped.
    pub corrupt: Probability,
    /// The share of frames that arrive twice.
    pub duplicate: Probability,
}

impl Default for LinkSettings {
    fn default() -> Self {
        Self {
            delay: Span::from_millis(1),
            jitter: Span::ZERO,
            rate: None,
            trace: None,
            queue: Capacity::Bytes(4_000_000),
            loss: Probability::ZERO,
            burst_loss: Probability::ZERO,
            burst_length: 4.0,
            corrupt: Probability::ZERO,
            duplicate: Probability::ZERO,
        }
    }
}

impl LinkSettings {
    pub(crate) fn read(settings: &Settings<'_>) -> Result<Self, InputError> {
        Self::read_with_delay(settings, Self::default().delay)
    }

    /// Like [`Self::read`], with `delay` as the default delay.
    pub(crate) fn read_with_delay(
        settings: &Settings<'_>,
        delay: Span,
    ) -> Result<Self, InputError> {
        let mut link = Self { delay, ..Self::default() };
        for key in LINK_KEYS {
            if let Some(text) = settings.get::<String>(key)? {
                (link.set(key, &text)).map_err(|cause| settings.error(key, cause))?;
            }
        }
        // A trace takes the place of the rate, so that one `--set` is enough.
        link.trace = RateTrace::read(settings, "rate_trace")?.map(Arc::new);
        link.rate = link.rate.filter(|_| link.trace.is_none());
        (link.check()).map_err(|(key, cause)| settings.error(key, cause))?;
        Ok(link)
    }

    fn set(&mut self, key: &str, text: &str) -> Result<(), String> {
        fn parse<T: FromSetting>(text: &str) -> Result<T, String> {
            T::from_setting(&Scalar::Text(text.to_owned()))
        }
        match key {
            "delay" => self.delay = parse(text)?,
            "jitter" => self.jitter = parse(text)?,
            "rate" if text == "unlimited" => (self.rate, self.trace) = (None, None),
            "rate" => self.rate = Some(parse(text)?),
            "queue" => self.queue = parse(text)?,
            "loss" => self.loss = parse(text)?,
            "burst_loss" => self.burst_loss = parse(text)?,
            "burst_length" => self.burst_length = parse(text)?,
            "corrupt" => self.corrupt = parse(text)?,
            "duplicate" => self.duplicate = parse(text)?,
            _ => return Err(unknown("link setting", key, LINK_KEYS)),
        }
        Ok(())
    }

    /// Returns each setting as text, in the order of [`LINK_KEYS`].
    fn values(&self) -> [String; 9] {
        let rate = self.rate.map_or("unlimited".into(), |rate| rate.to_string());
        let Self {
            delay, jitter, queue, loss, burst_loss, burst_length, corrupt, duplicate, ..
        } = self;
        [
            delay as &dyn fmt::Display,
            jitter,
            &rate,
            queue,
            loss,
            burst_loss,
            burst_length,
            corrupt,
            duplicate,
        ]
        .map(|value| value.to_string())
    }

    /// Checks for settings that contradict each other. The error holds the key to report and the
    /// cause.
    pub(crate) fn check(&self) -> Result<(), (&'static str, String)> {
        let (jitter, delay, length) = (self.jitter, self.delay, self.burst_length);
        if jitter > delay {
            let cause = format!("a jitter of {jitter} is more than the delay of {delay}");
            return Err(("jitter", cause));
        }
        if length < 1.0 {
            let cause = format!("a burst has at least 1 frame, not {length}");
            return Err(("burst_length", cause));
        }
        // At least one frame gets through between two bursts.
        let most = length / (length + 1.0);
        if self.burst_loss.get() > most {
            let cause = format!("bursts of {length} frames can lose a share of {most:.3} at most");
            return Err(("burst_loss", cause));
        }
        Ok(())
    }

    /// Whether the link has no random impairments.
    pub(crate) fn is_deterministic(&self) -> bool {
        let chances = [self.loss, self.burst_loss, self.corrupt, self.duplicate];
        self.jitter == Span::ZERO && chances == [Probability::ZERO; 4]
    }

    /// The longest time that a frame of `length` bytes takes to cross the link when the queue is
    /// empty. For a rate trace, this uses the mean rate.
    pub(crate) fn crossing_time(&self, length: u64) -> Span {
        let rate = self.rate.map(|rate| rate.bits_per_second() as f64);
        let rate = rate.or_else(|| Some(self.trace.as_ref()?.mean_rate()));
        let sending = rate.map_or(0.0, |rate| 8.0 * length as f64 / rate);
        self.delay + self.jitter + Span::from_secs_f64(sending)
    }

    /// The time that it takes to send `bytes` bytes, if the first bit is sent at `start`.
    #[inline]
    pub(crate) fn sending_time(&self, start: Time, bytes: u64) -> Span {
        match (self.rate, &self.trace) {
            (Some(rate), _) => {
                Span::from_nanos((bytes * 8_000_000_000).div_ceil(rate.bits_per_second()))
            }
            (None, Some(trace)) => trace.finish(start, 8 * bytes) - start,
            (None, None) => Span::ZERO,
        }
    }

    /// The minimum delay of any frame on the link.
    pub(crate) fn least_delay(&self) -> Span {
        self.delay - self.jitter
    }
}

impl fmt::Display for LinkSettings {
    /// Writes the delay and every setting that is not the default, in the `link` command's syntax.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "delay={}", self.delay)?;
        let pairs = LINK_KEYS.into_iter().zip(self.values()).zip(Self::default().values()).skip(1);
        pairs
            .filter(|((_, own), default)| own != default)
            .try_for_each(|((key, own), _)| write!(f, " {key}={own}"))
    }
}

/// New values for some of a link's settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct LinkChange(Vec<(String, String)>);

impl LinkChange {
    /// Takes keys with their values as text.
    pub(crate) fn new(pairs: Vec<(String, String)>) -> Result<Self, String> {
        for (index, (key, text)) in pairs.iter().enumerate() {
            LinkSettings::default().set(key, text)?;
            if pairs[..index].iter().any(|(earlier, _)| earlier == key) {
                return Err(format!("`{key}` is given twice"));
            }
        }
        Ok(Self(pairs))
    }

    pub(crate) fn sets_all_keys_of(&self, other: &Self) -> bool {
        other.0.iter().all(|(key, _)| self.0.iter().any(|(own, _)| own == key))
    }

    /// A copy of `link` with the new values.
    pub(crate) fn applied_to(&self, link: &LinkSettings) -> LinkSettings {
        let mut changed = link.clone();
        self.apply(&mut changed);
        changed
    }

    pub(crate) fn apply(&self, link: &mut LinkSettings) {
        for (key, text) in &self.0 {
            link.set(key, text).expect("`new` checked every value");
        }
    }
}
