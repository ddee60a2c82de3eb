//! quinn's QUIC, for a household's transfers: one stream on each connection, and each on a port of its own.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use anyhow::Result;
use quinn::{
    ClientConfig, Endpoint, Incoming, RecvStream, SendStream, ServerConfig, TransportConfig,
    congestion::{BbrConfig, CubicConfig, NewRenoConfig},
    crypto::rustls::QuicClientConfig,
    rustls::{
        self, RootCertStore,
        crypto::{CryptoProvider, ring},
        pki_types::PrivatePkcs8KeyDer,
    },
};

use super::{
    Run,
    transfers::{Connection, Parts},
};
use crate::{FlowGroup, Tcp};

const NAME: &str = "server";
/// Chromium's, for a stream. Flow control is not to hold a transfer back.
const WINDOW_BYTES: u32 = 6 << 20;

/// What the servers prove themselves with, and the clients trust.
pub struct Identity {
    server: ServerConfig,
    client: ClientConfig,
}

/// One end.
pub struct Stream<'a> {
    connection: quinn::Connection,
    halves: (SendStream, RecvStream),
    run: &'a Run<'a>,
}

impl Identity {
    pub fn new() -> Result<Self> {
        // The curves of most servers and browsers. Both crates prefer P-384, with which a handshake
        // takes the counted clock longer than a round trip.
        let kx_groups = vec![ring::kx_group::X25519];
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
        let made = rcgen::CertificateParams::new([NAME.to_owned()])?.self_signed(&pair)?;
        let (certificate, key) = (made.der(), PrivatePkcs8KeyDer::from(pair.serialize_der()));
        let mut roots = RootCertStore::empty();
        roots.add(certificate.clone())?;
        // An emulated CPU runs ChaCha20 several times faster. QUIC's first packets need AES.
        let cipher_suites = vec![
            ring::cipher_suite::TLS13_CHACHA20_POLY1305_SHA256,
            ring::cipher_suite::TLS13_AES_128_GCM_SHA256,
        ];
        #[expect(
            deprecated,
            reason = "these keys protect nothing, so they need not resist quantum computers"
        )]
        let provider = CryptoProvider { cipher_suites, kx_groups, ..ring::default_provider() };
        let client = rustls::ClientConfig::builder_with_provider(provider.into())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self {
            server: ServerConfig::with_single_cert(vec![certificate.clone()], key.into())?,
            client: ClientConfig::new(Arc::new(QuicClientConfig::try_from(client)?)),
        })
    }

    pub fn listen(&self, address: SocketAddr, group: &FlowGroup) -> Result<Endpoint> {
        let mut config = self.server.clone();
        config.transport_config(transport(group).into());
        Ok(Endpoint::server(config, address)?)
    }

    pub async fn connect<'a>(
        &self,
        address: SocketAddr,
        group: &FlowGroup,
        run: &'a Run<'a>,
    ) -> Result<Stream<'a>> {
        let (mut config, mut transport) = (self.client.clone(), transport(group));
        // Over veth, its packets would reach the router joined, as they do over no wire.
        transport.enable_segmentation_offload(false);
        config.transport_config(transport.into());
        let endpoint = Endpoint::client((Ipv4Addr::UNSPECIFIED, 0).into())?;
        let connection = endpoint.connect_with(config, address, NAME)?.await?;
        Ok(Stream { halves: connection.open_bi().await?, connection, run })
    }
}

pub async fn accept<'a>(incoming: Incoming, run: &'a Run<'a>) -> Result<Stream<'a>> {
    let connection = incoming.await?;
    Ok(Stream { halves: connection.accept_bi().await?, connection, run })
}

fn transport(group: &FlowGroup) -> TransportConfig {
    let mut transport = TransportConfig::default();
    transport.stream_receive_window(WINDOW_BYTES.into()).max_idle_timeout(None);
    transport.congestion_controller_factory(match group.tcp {
        Some(Tcp::Bbr) => Arc::new(BbrConfig::default()),
        Some(Tcp::Reno) => Arc::new(NewRenoConfig::default()),
        _ => Arc::new(CubicConfig::default()),
    });
    transport
}

impl Connection for Stream<'_> {
    fn parts(&mut self) -> Parts<'_> {
        let Self { connection, halves: (writer, reader), .. } = self;
        Parts {
            reader: Box::pin(reader),
            writer: Box::pin(writer),
            rtt: Box::new(|| Ok(connection.rtt())),
        }
    }
}

impl Drop for Stream<'_> {
    fn drop(&mut self) {
        self.run.samples().retransmissions += self.connection.stats().path.lost_packets;
    }
}
