//! Single datagrams through a chain.

use std::{
    net::{SocketAddr, UdpSocket},
    thread,
    time::Duration,
};

use rcp_common::{Header, RateCode, carrier::UDP_PORT};
use rcp_ctl::frames;
use rcp_lab::Namespace;

use crate::support::*;

pub fn listen(chain: &Chain, host: &str) -> (UdpSocket, SocketAddr) {
    let address = SocketAddr::new(host.parse().unwrap(), UDP_PORT);
    let socket = chain.receiver.enter(|| Ok(UdpSocket::bind(address)?)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    (socket, address)
}

pub fn connect(namespace: &Namespace, address: SocketAddr) -> UdpSocket {
    let socket = namespace
        .enter(|| Ok(UdpSocket::bind(if address.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?));
    let socket = socket.unwrap();
    socket.connect(address).unwrap();
    socket
}

/// Checks that the next datagram is `sent`, but for a stamp.
#[track_caller]
pub fn assert_arrives_stamped(socket: &UdpSocket, sent: &[u8]) {
    let mut buffer = vec![0; 65_536];
    let len = socket.recv(&mut buffer).unwrap();
    assert_ne!(
        Header::from_bytes(buffer[4..].first_chunk().unwrap()).unwrap().rate,
        RateCode::UNSTAMPED
    );
    assert_eq!(buffer[16..len], sent[16..]);
}

pub fn payload(len: usize) -> Vec<u8> {
    frames::udp_payload(&Header::new(64)).into_iter().chain((0..=250).cycle()).take(len).collect()
}

pub fn send_plain_udp(namespace: &Namespace, packets: u32) {
    let socket = namespace.enter(|| Ok(UdpSocket::bind("0.0.0.0:0")?)).unwrap();
    for _ in 0..packets {
        socket.send_to(&[0; 1400], (RECEIVER[0], 9)).unwrap();
        thread::sleep(Duration::from_millis(1));
    }
}

/// Whether a datagram from the chain's sender to this address of its receiver arrives stamped.
pub fn is_stamped(chain: &Chain, host: &str) -> bool {
    let ((receiver, address), sent) = (listen(chain, host), payload(1000));
    connect(&chain.sender, address).send(&sent).unwrap();
    let mut arrived = vec![0; sent.len()];
    assert_eq!(receiver.recv(&mut arrived).expect("it was lost"), sent.len());
    assert_eq!(arrived[16..], sent[16..]);
    Header::from_bytes(arrived[4..].first_chunk().unwrap()).unwrap().rate != RateCode::UNSTAMPED
}
