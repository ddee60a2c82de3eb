//! The kernel's TCP, as the decisions see it.

use aya_ebpf::{
    bindings::{BPF_TCP_FIN_WAIT1, BPF_TCP_LAST_ACK},
    helpers::generated::bpf_get_prandom_u32,
};
use rcp_common::{
    Header, HostConfig, HostEvent,
    tcp::{ControlName, Host, Socket},
};

use super::{
    host,
    kernel::{
        CONGESTION_CONTROL, INITIAL_WINDOW, LEAST_TIMEOUT_MARGIN, MAX_PACING_RATE, Ops, TCP_FIN,
        TCP_SYN, WINDOW_CLAMP,
    },
    peers,
    sharing::{self, NEGOTIATED, ON_RTT},
    storage::{Notes, Role},
};

/// The kernel's `icsk_ca_state` is the low bits of its byte.
const CONGESTION_STATE_MASK: u32 = 0x1f;
const TCP_CA_CWR: u32 = 2;
const TCP_CA_RECOVERY: u32 = 3;

/// A socket that this program keeps state for.
pub struct KernelSocket<'a> {
    pub ops: Ops<'a>,
    pub notes: &'a Notes,
}

impl Host for KernelSocket<'_> {
    #[inline(always)]
    fn config(&self) -> HostConfig {
        host::config()
    }

    #[inline(always)]
    fn now(&self) -> u32 {
        host::now()
    }

    #[inline(always)]
    fn random(&mut self) -> u32 {
        // SAFETY: the helper takes no argument.
        unsafe { bpf_get_prandom_u32() }
    }

    #[inline(always)]
    fn count(&mut self, event: HostEvent) {
        host::count(event);
    }

    #[inline(always)]
    fn is_leaving(&self) -> bool {
        host::is_leaving() || !self.notes.has_role(Role::Owner)
    }
}

/// Defines methods that read a field of the context.
macro_rules! fields {
    ($($name:ident: $field:ident;)*) => {$(
        #[inline(always)]
        fn $name(&self) -> u32 {
            self.ops.$field()
        }
    )*};
}

impl Socket for KernelSocket<'_> {
    fields! {
        mss: mss;
        rtt_micros: rtt_micros;
        least_rtt_micros: least_rtt_micros;
        window: window;
        threshold: threshold;
        unacknowledged: unacknowledged;
        next_to_send: next_to_send;
        data_segments: data_segments;
        retransmissions: retransmissions;
        leaving_len: segment_len;
    }

    #[inline(always)]
    fn is_ipv6(&self) -> bool {
        self.ops.is_ipv6()
    }

    #[inline(always)]
    fn delivery(&self) -> (u32, u32) {
        (self.ops.delivered(), self.ops.delivery_micros())
    }

    #[inline(always)]
    fn max_jump(&self) -> u32 {
        peers::max_jump(self.ops.remote_address())
    }

    #[inline(always)]
    fn written(&self) -> Option<u32> {
        self.ops.tcp_field::<u32>(host::config().write_seq_offset)
    }

    #[inline(always)]
    fn is_recovering(&self) -> bool {
        self.ops.sacked() | self.ops.lost() != 0
    }

    #[inline(always)]
    fn is_cutting_window(&self) -> bool {
        match self.ops.tcp_field::<u8>(host::congestion_state_offset()) {
            Some(byte) => matches!(byte & CONGESTION_STATE_MASK, TCP_CA_CWR | TCP_CA_RECOVERY),
            // That misses a cut for a mark, and the last acknowledgement of one for a loss.
            None => self.is_recovering(),
        }
    }

    #[inline(always)]
    fn is_closing(&self) -> bool {
        matches!(self.ops.state(), BPF_TCP_FIN_WAIT1 | BPF_TCP_LAST_ACK)
    }

    #[inline(always)]
    fn is_syn_leaving(&self) -> bool {
        self.ops.segment_flags() & TCP_SYN != 0
    }

    #[inline(always)]
    fn is_fin_leaving(&self) -> bool {
        self.ops.segment_flags() & TCP_FIN != 0
    }

    #[inline(always)]
    fn write_option(&mut self, header: &Header) -> bool {
        let is_written = self.ops.write_option(header);
        if !is_written && self.ops.read_option().is_some() {
            // A copy of version 0.1.0 does not show in the flags that it has taken a socket.
            self.notes.set_role(Role::Bystander);
        }
        is_written
    }

    #[inline(always)]
    fn hold_packet(&mut self) {
        host::hold(self.notes);
    }

    #[inline(always)]
    fn end_hold(&mut self) {
        host::end_hold(self.notes);
    }

    #[inline(always)]
    fn pacing_limit(&self) -> Option<u32> {
        let mut limit = 0;
        self.ops.get(MAX_PACING_RATE, &mut limit).then_some(limit)
    }

    #[inline(always)]
    fn set_pacing_limit(&mut self, bytes_per_second: u32) {
        self.ops.set(MAX_PACING_RATE, bytes_per_second);
    }

    #[inline(always)]
    fn set_initial_window(&mut self, segments: u32) {
        self.ops.set(INITIAL_WINDOW, segments);
    }

    #[inline(always)]
    fn set_window_clamp(&mut self, segments: u32) {
        self.ops.set(WINDOW_CLAMP, segments);
    }

    #[inline(always)]
    fn lower_timeout_margin(&mut self, micros: u32) {
        let jiffies = self.ops.tcp_field::<u32>(host::timeout_margin_offset()).unwrap_or(0);
        if jiffies.wrapping_mul(host::config().jiffy_micros) > micros {
            self.ops.set(LEAST_TIMEOUT_MARGIN, micros);
        }
    }

    #[inline(always)]
    fn read_control(&self, name: &mut ControlName) {
        self.ops.get(CONGESTION_CONTROL, name);
    }

    #[inline(always)]
    fn set_control(&mut self, name: ControlName) -> bool {
        self.ops.set(CONGESTION_CONTROL, name)
    }

    #[inline(always)]
    fn watch_segments(&mut self) {
        sharing::turn_on(self.ops, self.notes, NEGOTIATED);
    }

    #[inline(always)]
    fn ignore_departures(&mut self) {
        sharing::stop_writing(self.ops);
    }

    #[inline(always)]
    fn watch_acknowledgements(&mut self, is_on: bool) {
        if is_on {
            sharing::turn_on(self.ops, self.notes, ON_RTT);
        } else {
            sharing::turn_off(self.ops, self.notes, ON_RTT);
        }
    }
}
