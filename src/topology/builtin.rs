//! The topologies that are compiled in.

/// Each one's name and text. Its first line is a comment that says what it is.
pub(crate) const BUILT_INS: &[(&str, &str)] = &[
    ("edge", include_str!("../../topologies/edge.toml")),
    ("ndn-line", include_str!("../../topologies/ndn-line.toml")),
    ("ndn-gateway", include_str!("../../topologies/ndn-gateway.toml")),
    ("ndn-active", include_str!("../../topologies/ndn-active.toml")),
    ("ndn-merge-2", include_str!("../../topologies/ndn-merge-2.toml")),
    ("ndn-merge-3", include_str!("../../topologies/ndn-merge-3.toml")),
    ("ndn-merge-wired", include_str!("../../topologies/ndn-merge-wired.toml")),
    ("ndn-field", include_str!("../../topologies/ndn-field.toml")),
    ("leo", include_str!("../../topologies/leo.toml")),
    ("leo-small", include_str!("../../topologies/leo-small.toml")),
    ("video", include_str!("../../topologies/video.toml")),
    ("video-wide", include_str!("../../topologies/video-wide.toml")),
    ("d2d", include_str!("../../topologies/d2d.toml")),
    ("d2d-city", include_str!("../../topologies/d2d-city.toml")),
    ("village", include_str!("../../topologies/village.toml")),
    ("radio-saturation", include_str!("../../topologies/radio-saturation.toml")),
    ("relay", include_str!("../../topologies/relay.toml")),
];

pub(crate) fn built_in(name: &str) -> Option<&'static str> {
    BUILT_INS.iter().find(|(other, _)| *other == name).map(|(_, text)| *text)
}
