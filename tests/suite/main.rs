//! Tests through the library's public interface and the program. They are one binary, to link once.

mod bad_input;
mod books;
mod caches;
mod cli;
mod edge;
mod edge_reference;
mod faults;
mod links;
mod ndn_codec;
mod nodes;
mod routing;
mod support;
mod traces;
