//! The fuzz target for model files, video clips and the recorded answers of programs.

use super::{Target, file};
use crate::{
    systems::{d2d::lstm::Lstm, video::media::Clip},
    wire::answers::{Recording, is_recording},
};

pub const TARGET: Target = Target { name: "binaries", check, seeds };

fn seeds() -> Vec<Vec<u8>> {
    // The clip has two groups of pictures at two scales, each only a picture's start code.
    let gops = [0, 0, 1, 0].repeat(4);
    let header = serde_json::json!({
        "cachemu_clip": 1,
        "frames_per_gop": 1,
        "scales": [2, 8],
        "sizes": [[4, 4], [4, 4]],
        "crc32": crc32fast::hash(&gops),
    });
    let clip = [format!("{header}\n").into_bytes(), gops].concat();
    // Node `a` answers one event by sending a frame, whose body is stored apart.
    let answers = b"cachemu answers\n\x01\x00\x01a\x01\x02xy\x02\x00\x00\x09\x07\x01\x00\x00\x02\x00\x01h\x01\x00";
    vec![answers.into(), include_bytes!("../../tests/data/lstm.safetensors").into(), clip]
}

fn check(input: &[u8]) {
    if is_recording(input)
        && let Ok(recording) = Recording::read(input.to_vec().into())
        && recording.has_node("a")
    {
        assert!(std::sync::Arc::new(recording).answers("a", 0).all(|it| it.incarnation == 0));
    }
    if let Ok(model) = Lstm::read(&file(input)) {
        let saved = model.to_safetensors();
        assert_eq!(Lstm::read(&file(&saved)).unwrap().to_safetensors(), saved);
    }
    if let Ok(clip) = Clip::read(&file(input)) {
        let mut saved = Vec::new();
        clip.write(&mut saved).unwrap();
        let again = Clip::read(&file(&saved)).unwrap();
        assert_eq!((again.frames(), again.ladder().0), (clip.frames(), clip.ladder().0));
    }
}
