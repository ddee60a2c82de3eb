//! A real QUIC download, by quinn, across an access line.

use std::{
    net::UdpSocket,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use quinn::{
    ClientConfig, Endpoint, EndpointConfig, ServerConfig, TokioRuntime, TransportConfig,
    rustls::{RootCertStore, pki_types::PrivatePkcs8KeyDer},
};
use rcp_lab::Namespace;

use crate::access_line::{AccessLine, SERVER};

/// No limit of flow control is to hold the download back.
const WINDOW_BYTES: u32 = 16 << 20;

/// Downloads to the first client for a time, and adds the bytes that arrive to `received`.
pub fn download(line: &AccessLine, time: Duration, received: &AtomicU64) {
    let identity = rcgen::generate_simple_self_signed(["server".to_owned()]).unwrap();
    let (certificate, key) = (identity.cert.der(), identity.signing_key.serialize_der());
    let serving = ServerConfig::with_single_cert(
        vec![certificate.clone()],
        PrivatePkcs8KeyDer::from(key).into(),
    );
    let mut roots = RootCertStore::empty();
    roots.add(certificate.clone()).unwrap();
    let mut transport = TransportConfig::default();
    transport.stream_receive_window(WINDOW_BYTES.into());
    let mut asking = ClientConfig::with_root_certificates(Arc::new(roots)).unwrap();
    asking.transport_config(Arc::new(transport));

    let endpoint = |namespace: &Namespace, config| {
        let socket = namespace.enter(|| Ok(UdpSocket::bind("0.0.0.0:4433")?)).unwrap();
        Endpoint::new(EndpointConfig::default(), config, socket, Arc::new(TokioRuntime)).unwrap()
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let (server, client) =
            (endpoint(&line.server, Some(serving.unwrap())), endpoint(&line.clients[0], None));
        let send = async {
            let connection = server.accept().await.unwrap().await.unwrap();
            let mut stream = connection.open_uni().await.unwrap();
            while stream.write_all(&[0; 1 << 16]).await.is_ok() {}
        };
        let receive = async {
            let address = format!("{}:4433", SERVER[0]).parse().unwrap();
            let connection = client.connect_with(asking, address, "server").unwrap().await.unwrap();
            let mut stream = connection.accept_uni().await.unwrap();
            while let Some(chunk) = stream.read_chunk(usize::MAX, false).await.unwrap() {
                received.fetch_add(chunk.bytes.len() as u64, Relaxed);
            }
        };
        let ended = tokio::time::timeout(time, async { tokio::join!(send, receive) }).await;
        assert!(ended.is_err(), "the download ended before its time");
    });
}
