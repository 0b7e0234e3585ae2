//! The bytes of a stream: synthetic, or from a clip.

mod clip;
pub(crate) mod ffmpeg;

use bytes::Bytes;
pub(crate) use clip::Clip;
pub(super) use ffmpeg::FfmpegError;

use super::quality::{COARSEST, Ladder};
use crate::{
    input::{InputError, Settings},
    units::{BitRate, Span},
};

const MAX_GOPS: u64 = 10_000_000;
const MAX_GOP_BYTES: f64 = 1e9;

/// A whole group of pictures (GoP) at one quantiser scale.
#[derive(Debug, Clone)]
pub(super) struct Rendition {
    pub(super) scale: u8,
    pub(super) size: u32,
    /// The encoded video, or `None` if the media is synthetic.
    pub(super) bytes: Option<Bytes>,
}

#[derive(Debug)]
pub(super) struct Media {
    pub(super) ladder: Ladder,
    pub(super) gop_time: Span,
    pub(super) gops: u32,
    clip: Option<Clip>,
    /// Every synthetic payload is a slice of this.
    zeros: Bytes,
}

impl Media {
    /// Reads `length`, `gop` and `rates` from `[video]`, or `clip`, which takes their place.
    pub(super) fn read(settings: &Settings<'_>, fragment: usize) -> Result<Self, InputError> {
        let gop_time = settings
            .within("gop", Span::from_millis(10)..=Span::from_secs(60))?
            .unwrap_or(Span::from_secs(1));
        let length =
            settings.within("length", gop_time..=gop_time * MAX_GOPS)?.unwrap_or(gop_time * 7_200);
        let ladder = read_rates(&settings.table("rates")?, gop_time)?;
        let synthetic = Self::synthetic(
            ladder,
            gop_time,
            length.as_nanos().div_ceil(gop_time.as_nanos()) as u32,
            fragment,
        );
        let Some(file) = settings.file("clip")? else { return Ok(synthetic) };
        let clip = Clip::read(&file)?;
        ffmpeg::check().map_err(|cause| settings.error("clip", cause))?;
        Ok(Self {
            ladder: clip.ladder(),
            gop_time: Clip::GOP_TIME,
            gops: clip.gops() as u32,
            clip: Some(clip),
            zeros: Bytes::new(),
        })
    }

    pub(super) fn synthetic(ladder: Ladder, gop_time: Span, gops: u32, fragment: usize) -> Self {
        Self { ladder, gop_time, gops, clip: None, zeros: vec![0; fragment].into() }
    }

    pub(super) fn is_real(&self) -> bool {
        self.clip.is_some()
    }

    /// The GoP as the server has it. Both the number and the scale must exist.
    pub(super) fn original(&self, number: u32, scale: u8) -> Rendition {
        let bytes = self.clip.as_ref().map(|clip| clip.gop(number as usize, scale));
        let by_curve = || {
            (self.ladder.rate(scale).unwrap_or(0.0) * self.gop_time.as_secs_f64() / 8.0).max(1.0)
                as u32
        };
        Rendition {
            scale,
            size: bytes.as_ref().map_or_else(by_curve, |bytes| bytes.len() as u32),
            bytes,
        }
    }

    /// Returns the GoP at `scale`, or unchanged if its quality is no better than that.
    pub(super) fn requantise(
        &self,
        number: u32,
        rendition: &Rendition,
        scale: u8,
    ) -> Result<Rendition, FfmpegError> {
        match (&self.clip, &rendition.bytes) {
            _ if rendition.scale >= scale => Ok(rendition.clone()),
            (Some(clip), Some(bytes)) => {
                // One event can need a GoP for each of many viewers.
                crate::engine::note_progress();
                let bytes = ffmpeg::requantise(bytes, clip.frames_per_gop, scale)?;
                Ok(Rendition { scale, size: bytes.len() as u32, bytes: Some(bytes) })
            }
            _ => Ok(self.original(number, scale)),
        }
    }

    /// A fragment's payload, with its checksum.
    pub(super) fn payload(&self, whole: Option<&[u8]>, offset: u32, length: u32) -> (Bytes, u32) {
        match whole
            .filter(|_| self.is_real())
            .map(|whole| &whole[offset as usize..][..length as usize])
        {
            Some(part) => (Bytes::copy_from_slice(part), crc32fast::hash(part)),
            None => (self.zeros.slice(..length as usize), 0),
        }
    }
}

/// Reads a table such as `{ 2 = "15Mbit/s", 8 = "4Mbit/s" }`.
fn read_rates(table: &Settings<'_>, gop_time: Span) -> Result<Ladder, InputError> {
    let mut rungs = Vec::new();
    for key in table.keys() {
        let scale = key.parse().ok().filter(|scale| (1..=COARSEST).contains(scale));
        let scale = scale.ok_or_else(|| {
            table.error(key, format!("a key here is a quantiser scale, from 1 to {COARSEST}"))
        })?;
        let rate = table.require::<BitRate>(key, "\"4Mbit/s\"")?.bits_per_second() as f64;
        if rate * gop_time.as_secs_f64() > 8.0 * MAX_GOP_BYTES {
            return Err(table.error(key, "that makes a GoP larger than the limit of 1GB"));
        }
        rungs.push((scale, rate));
    }
    rungs.sort_by_key(|rung| rung.0);
    match rungs.array_windows().find(|[fine, coarse]| fine.0 == coarse.0 || fine.1 < coarse.1) {
        Some([fine, coarse]) => Err(table.table_error(format!(
            "scale {} must have one rate, no higher than that of scale {}",
            coarse.0, fine.0
        ))),
        None => Ok(if rungs.is_empty() { Ladder::default() } else { Ladder(rungs) }),
    }
}
