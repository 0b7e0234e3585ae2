//! A small NDN program on a router's TCP socket, for the tests of faces and of management.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use cachemu::wire::ndn::{Body, Data, Interest, MetaInfo, Nack, Name, Packet, fragment};
use serde_json::Value;

use crate::support::{Program, WAIT_TIMEOUT, WorkDir};

pub const RUN: &str = r#"run ndn-gateway --live --json --out o --set 'nodes.a.listen=["tcp://0","udp://0","unix://a.sock"]' --set nodes.b.listen=tcp://0"#;

pub fn addresses(work_dir: &WorkDir, node: &str) -> Vec<String> {
    let file: Value = serde_json::from_str(&work_dir.read("o/run.json")).unwrap();
    serde_json::from_value(file["faces"][node].clone()).unwrap()
}

pub struct App(pub TcpStream);

impl App {
    pub fn connect(work_dir: &WorkDir, node: &str) -> Self {
        let stream =
            TcpStream::connect(addresses(work_dir, node)[0].trim_start_matches("tcp://")).unwrap();
        stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        Self(stream)
    }

    pub fn send(&mut self, packet: impl Into<Packet>) {
        self.0.write_all(&packet.into().encode().to_bytes()).unwrap();
    }

    pub fn send_hex(&mut self, hex: &str) {
        self.0.write_all(&hex::decode(hex.replace(' ', "")).unwrap()).unwrap();
    }

    pub fn receive_bytes(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut read = |count: usize| {
            let start = bytes.len();
            bytes.resize(start + count, 0);
            self.0.read_exact(&mut bytes[start..]).unwrap();
            bytes[start..].iter().fold(0, |number, byte| (number & 0xFF) << 8 | usize::from(*byte))
        };
        let length = read(2) & 0xFF;
        let length = if length == 0xFD { read(2) } else { length };
        read(length);
        bytes
    }

    pub fn receive(&mut self) -> Packet {
        Packet::decode(&self.receive_bytes().into()).unwrap()
    }

    pub fn receive_data(&mut self) -> Data {
        match self.receive().body {
            Body::Data(data) => data,
            other => panic!("{other:?} is not Data"),
        }
    }

    pub fn expect_interest(&mut self, uri: &str) {
        let body = self.receive().body;
        assert!(
            matches!(&body, Body::Interest(interest) if interest.name == name(uri)),
            "{body:?}"
        );
    }

    pub fn send_interest(&mut self, name: Name) {
        self.send(Body::Interest(Interest::new(name)));
    }

    /// Connects a producer of /demo to router `a`, and waits for its route to spread.
    pub fn producer(work_dir: &WorkDir) -> Self {
        let mut app = Self::connect(work_dir, "a");
        app.send_interest(
            name("/localhost/nfd/rib/register").child(b"\x68\x08\x07\x06\x08\x04demo"),
        );
        assert!(matches!(app.receive().body, Body::Data(_)));
        let_routes_spread(work_dir);
        app
    }

    /// Fetches `uri` from `producer`, which answers in three link fragments.
    pub fn fetch_from(&mut self, producer: &mut Self, uri: &str) {
        self.send_interest(name(uri));
        producer.expect_interest(uri);
        let data = Packet::from(Body::Data(Data::new(&name(uri), &MetaInfo::default(), b"hello")));
        fragment(&data, 25, 0).into_iter().for_each(|piece| producer.send(piece));
        assert_eq!(self.receive(), data);
    }

    pub fn expect_no_route(&mut self, uri: &str) {
        self.send_interest(name(uri));
        assert_eq!(self.receive().headers.nack, Some(Nack::NO_ROUTE));
    }

    pub fn expect_closed(&mut self) {
        assert!(!self.0.read(&mut [0]).is_ok_and(|count| count > 0));
    }
}

pub fn name(uri: &str) -> Name {
    uri.parse().unwrap()
}

pub fn let_routes_spread(work_dir: &WorkDir) {
    for command in ["step 100ms", "resume"] {
        work_dir.run(&format!("ctl {command}")).expect(0);
    }
}

pub fn gateway(work_dir: &WorkDir, more: &str) -> Program {
    crate::live::live(work_dir, &format!("{RUN} {more}"))
}
