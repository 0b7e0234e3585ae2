//! Frames on a stream with no framing of its own, as NDN programs send them.

use bytes::BytesMut;

use super::{Frame, WireError, envelope, ndn::tlv};

/// Takes the first frame off `buffer`, if all of it has arrived. The frame may be an NDN packet or
/// an envelope.
pub(crate) fn split_stream(
    buffer: &mut BytesMut,
    limit: usize,
) -> Result<Option<Frame>, WireError> {
    let Some(length) = stated_length(buffer) else { return Ok(None) };
    if length > limit as u64 {
        return Err(WireError::new(
            0,
            format!("a frame of {length} bytes is above the limit of {limit}"),
        ));
    }
    // Copy the bytes, so that a frame in a cache does not keep the whole buffer alive.
    Ok((buffer.len() as u64 >= length).then(|| buffer.split_to(length as usize).to_vec().into()))
}

fn stated_length(bytes: &[u8]) -> Option<u64> {
    if bytes.first() == Some(&envelope::MAGIC) {
        return envelope::stated_length(bytes);
    }
    outer_header(bytes).map(|(_, length, start)| length.saturating_add(start as u64))
}

/// The type and the length of an NDN packet, in whatever form, and the offset of its value.
fn outer_header(bytes: &[u8]) -> Option<(u64, u64, usize)> {
    let mut position = 0;
    let [kind, length] = [(); 2].map(|()| tlv::read_any_number(bytes, &mut position));
    Some((kind?, length?, position))
}

/// Rewrites the outer type and length of an NDN packet in their shortest form. The packet format
/// demands that form, but NFD accepts a longer one, so some programs send it.
pub(crate) fn with_shortest_header(frame: Frame) -> Frame {
    let (bytes, mut shortest) = (frame.to_bytes(), Vec::new());
    let header =
        outer_header(&bytes).filter(|(_, length, start)| *length == (bytes.len() - start) as u64);
    let Some((kind, length, start)) = header else { return frame };
    tlv::put_header(&mut shortest, kind, length as usize);
    if shortest.len() < start { [&shortest, &bytes[start..]].concat().into() } else { frame }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{Message, Probe};

    #[test]
    fn frames_come_out_whole_however_the_bytes_come_in() {
        let long = [&[6, 0xFD, 1, 0][..], &[7; 256]].concat();
        let frames = [
            long,
            Probe { source: 1, serial: 2 }.with_payload("pad".into()).to_bytes().to_vec(),
            vec![100, 0],
        ];
        let (mut buffer, mut found) = (BytesMut::new(), Vec::new());
        for byte in frames.concat() {
            buffer.extend([byte]);
            found.extend(
                split_stream(&mut buffer, 260).unwrap().map(|frame| frame.to_bytes().to_vec()),
            );
        }
        assert_eq!(found, frames);
        assert!(split_stream(&mut BytesMut::from(&frames[0][..4]), 259).is_err());
    }
}
