//! Which event each of the kernel's callbacks is.

use aya_ebpf::bindings::*;
use rcp_common::{
    Header, HostEvent, RateCode,
    tcp::{self, Connection, Outlook, Sign, Socket},
};

use super::{
    host::{self, count, is_leaving, note},
    kernel::Ops,
    leftovers, listener,
    peers::Hint,
    receive_window,
    sharing::{self, PARSE, UNLIMITED, WRITE},
    socket::KernelSocket,
    storage::{Notes, Role, Slot},
};

#[inline(always)]
pub fn dispatch(ops: Ops<'_>, mut slot: Slot<'_>) -> Option<()> {
    let operation = ops.operation();
    match operation {
        BPF_SOCK_OPS_HDR_OPT_LEN_CB if listener::is_syn_ack(ops) => listener::reserve(ops),
        BPF_SOCK_OPS_WRITE_HDR_OPT_CB if listener::is_syn_ack(ops) => listener::write(ops)?,
        BPF_SOCK_OPS_TCP_LISTEN_CB => listener::listen(ops),
        BPF_SOCK_OPS_RWND_INIT => listener::choose_window(ops),
        BPF_SOCK_OPS_TCP_CONNECT_CB => connect(ops, slot)?,
        BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB => accept(ops, slot)?,
        _ => match slot.get() {
            Some((connection, notes)) if notes.has_role(Role::Owner) => {
                let mut socket = KernelSocket { ops, notes };
                let outlook = deliver(&mut socket, connection)?;
                settle(&mut socket, connection, outlook);
            }
            Some((_, notes)) => leftovers::attend(&mut KernelSocket { ops, notes }),
            // A copy that runs later has not yet written its option, and so would seem to have gone.
            None if !sharing::may_be_limited(ops) || host::has_followers() => {}
            // Without that, no callback would show the segment.
            None if operation == BPF_SOCK_OPS_HDR_OPT_LEN_CB => _ = ops.reserve_option(),
            None if operation == BPF_SOCK_OPS_WRITE_HDR_OPT_CB => {
                leftovers::examine(&mut KernelSocket { ops, notes: slot.get_or_create()?.1 });
            }
            None => {}
        },
    }
    None
}

/// Passes an event to a connection of this copy's. Returns what it does next, if it is to be settled.
#[inline(always)]
fn deliver(socket: &mut KernelSocket<'_>, connection: &mut Connection) -> Option<Outlook> {
    let KernelSocket { ops, notes } = *socket;
    match ops.operation() {
        BPF_SOCK_OPS_HDR_OPT_LEN_CB => return reserve(socket, connection),
        BPF_SOCK_OPS_WRITE_HDR_OPT_CB => {
            await_callback(notes, false);
            tcp::write_header(socket, connection);
            return Some(Outlook::Unchanged);
        }
        BPF_SOCK_OPS_PARSE_HDR_OPT_CB => {
            if let Some(header) = ops.read_option() {
                await_callback(notes, false);
                note(if is_stamped(&header) { Sign::Stamped } else { Sign::Unstamped }, 1);
                tcp::on_header(socket, connection, &header);
                receive_window::open(ops, notes);
            }
        }
        BPF_SOCK_OPS_RTT_CB => {
            // Another program may have overwritten the flags with its own, such as this one.
            if connection.is_negotiated() {
                socket.watch_segments();
            }
            tcp::on_acknowledgement(socket, connection);
        }
        BPF_SOCK_OPS_ACTIVE_ESTABLISHED_CB => connected(socket, connection),
        BPF_SOCK_OPS_STATE_CB if ops.argument::<1>() == BPF_TCP_CLOSE => {
            tcp::on_close(socket, connection);
            count_as_limited(notes, false);
            await_callback(notes, false);
            return None;
        }
        _ => return None,
    }
    Some(if has_unsent(socket) { Outlook::Unchanged } else { Outlook::Rests })
}

/// Resting too soon does no harm, so where the kernel does not tell, the guess is no.
#[inline(always)]
fn has_unsent(socket: &KernelSocket<'_>) -> bool {
    socket.written().is_some_and(|written| written != socket.ops.next_to_send())
}

/// Ends a callback, and tells the program's owner and its successors whether the socket is limited.
#[inline(always)]
fn settle(socket: &mut KernelSocket<'_>, connection: &mut Connection, outlook: Outlook) {
    tcp::settle(socket, connection, outlook);
    let KernelSocket { ops, notes } = *socket;
    let is_limited = connection.is_limited() && notes.has_role(Role::Owner);
    // A closed socket may still send a reset, but no callback would count it off again.
    count_as_limited(notes, is_limited && ops.state() != BPF_TCP_CLOSE);
    if is_limited || ops.callbacks() & WRITE == 0 {
        sharing::turn_off(ops, notes, UNLIMITED);
    } else {
        sharing::turn_on(ops, notes, UNLIMITED);
    }
}

#[inline(always)]
fn count_as_limited(notes: &Notes, is_limited: bool) {
    host::keep_count(Sign::Limited, &notes.is_limited, is_limited);
}

/// Another program can turn this one's callbacks off, or have the kernel ignore what they do.
#[inline(always)]
fn await_callback(notes: &Notes, is_due: bool) {
    host::keep_count(Sign::Awaited, &notes.awaits_callback, is_due);
}

#[inline(always)]
fn is_stamped(header: &Header) -> bool {
    header.rate != RateCode::UNSTAMPED || header.echo != RateCode::UNSTAMPED
}

/// This is the one callback for every segment, even one whose other options leave no room.
#[inline(always)]
fn reserve(socket: &mut KernelSocket<'_>, connection: &mut Connection) -> Option<Outlook> {
    let KernelSocket { ops, notes } = *socket;
    if ops.is_sizing() {
        connection.writes_option().then(|| ops.reserve_option())?;
        let is_shut = ops.tcp_field::<u32>(host::send_window_offset()) == Some(0);
        let outlook = if has_unsent(socket) { Outlook::Sends } else { Outlook::MaySend };
        return Some(if is_shut { Outlook::Rests } else { outlook });
    }
    if tcp::before_segment(socket, connection) && !ops.reserve_option() {
        await_callback(notes, false);
    }
    let unsent =
        socket.written().map_or(u32::MAX, |written| written.wrapping_sub(ops.next_to_send()));
    Some(match ops.segment_len() {
        0 => Outlook::Unchanged,
        len if unsent <= len => Outlook::Awaits,
        _ => Outlook::Sends,
    })
}

#[inline(always)]
fn connect(ops: Ops<'_>, mut slot: Slot<'_>) -> Option<()> {
    if is_leaving() || ops.remote_address().is_loopback() {
        return None;
    }
    // A socket can connect again after a failure.
    if sharing::is_taken(ops) && slot.get().is_none() {
        note(Sign::Taken, 1);
        return None;
    }
    let (connection, notes) = slot.get_or_create()?;
    tcp::on_connect(connection);
    sharing::turn_on(ops, notes, WRITE | PARSE | UNLIMITED);
    await_callback(notes, true);
    if !ops.is_to_itself() {
        receive_window::before_syn(ops, notes);
    }
    Some(())
}

#[inline(always)]
fn connected(socket: &mut KernelSocket<'_>, connection: &mut Connection) {
    let KernelSocket { ops, notes } = *socket;
    let ttl = notes.arrival_ttl.get() as u8;
    let is_plain = Hint::is_plain(ops.remote_address(), ops.remote_port());
    // As one call, an absent header is registers without a value, which the verifier refuses.
    match ops.read_option() {
        // NAT can send a connection to the host's own address elsewhere, so only the handshake tells.
        Some(header) if ops.is_to_itself() && !is_stamped(&header) => {
            tcp::on_connected_within_host(socket, connection);
        }
        Some(header) => {
            tcp::on_connected(socket, connection, Some(&header), ttl);
            receive_window::open(ops, notes);
            is_plain.set(false);
            await_callback(notes, connection.writes_option());
        }
        None => {
            tcp::on_connected(socket, connection, None, ttl);
            is_plain.set(true);
            note(Sign::Plain, (!ops.is_to_itself()).into());
        }
    }
}

/// A connection whose peer has no RCP gets no state, unless there are other programs.
#[inline(always)]
fn accept(ops: Ops<'_>, mut slot: Slot<'_>) -> Option<()> {
    let offer = listener::offer(ops);
    let (has_offered, had_no_room) = (offer.take(), offer.without_room().take());
    if is_leaving() || sharing::is_taken(ops) {
        note(Sign::Taken, 1);
        return None;
    }
    let Some(header) = ops.read_option() else {
        count(HostEvent::PlainPeer);
        let (is_older, is_remote) = (ops.callbacks() & WRITE == 0, !ops.is_within_host());
        note(Sign::Plain, is_remote.into());
        if has_offered && is_remote && (is_older || had_no_room) {
            note(Sign::Late, is_older.into());
            let (connection, notes) = slot.get_or_create()?;
            notes.wants_room.set(1);
            tcp::on_accepted_plain(&mut KernelSocket { ops, notes }, connection);
            sharing::turn_on(ops, notes, UNLIMITED);
            await_callback(notes, true);
        } else if host::has_neighbours() {
            // Their callback flags must not pass for what an earlier copy has left.
            slot.get_or_create()?.1.set_role(Role::Bystander);
        } else {
            sharing::stop_writing(ops);
        }
        return None;
    };
    let (connection, notes) = slot.get_or_create()?;
    let mut socket = KernelSocket { ops, notes };
    tcp::on_accepted(&mut socket, connection, &header);
    notes.wants_room.set(1);
    await_callback(notes, true);
    settle(&mut socket, connection, Outlook::Rests);
    Some(())
}
