//! The ratios' keys, each with what it is. `docs/performance.md` has them too.

/// Those that are null if their part did not run.
pub const ALL: [(&str, &str); 38] = [
    ("stamp_to_xdp_filter_tcp", "what stamping adds, over what xdp-filter's TCP-only build adds"),
    ("stamp_to_xdp_filter", "the same beside its default build, which looks up addresses too"),
    ("plain_to_stamp", "what a packet without RCP adds, over a stamped one"),
    ("wrapped_to_stamp", "stamping under a tag, PPPoE or bare IP, over plain: the worst"),
    ("two_core_speedup", "two cores' rate of stamps, over one's"),
    ("many_flows_to_one", "a packet's time among 100,000 flows, over one"),
    ("kernel_rcp_to_bare", "the packet rate with RCP, over that without, end to end"),
    ("router_rcp_to_bare", "the same for the router alone"),
    ("kernel_rcp_to_bare_from_nic", "the same with packets as from a NIC, end to end"),
    ("router_rcp_to_bare_from_nic", "the same for the router alone"),
    ("kernel_empty_to_bare", "the rate with an empty TC program, over that without, end to end"),
    ("router_empty_to_bare", "the same for the router alone"),
    ("kernel_rcp_to_empty", "the rate with RCP, over that with an empty TC program, end to end"),
    ("router_rcp_to_empty", "the same for the router alone"),
    ("xdp_forward_speedup_end_to_end", "XDP's packet rate with RCP, over the kernel's without"),
    ("xdp_forward_speedup", "the same for the router alone"),
    ("steer_to_conntrack", "what steering adds, over what conntrack adds, among 1,000 flows"),
    ("steer_to_conntrack_one_flow", "the same for one flow"),
    ("steer_to_conntrack_many_flows", "the same among 60,000"),
    ("police_to_conntrack", "what policing adds, over what conntrack adds, among 1,000 flows"),
    ("police_to_conntrack_one_flow", "the same for one flow"),
    ("police_to_conntrack_many_flows", "the same among 60,000"),
    ("classes_to_steer", "what steering adds with 100 classes, over that without"),
    ("router_classes_to_steer", "the same for all of the router's time"),
    ("steer_many_to_few", "what steering adds among 60,000 flows, over 1,000"),
    ("router_steer_many_to_few", "the same for all of the router's time"),
    ("conntrack_many_to_few", "what conntrack adds among 60,000 flows, over 1,000"),
    ("steer_two_core_speedup", "two cores over one, steering with requests, for the router alone"),
    ("steer_two_core_speedup_end_to_end", "the same, end to end"),
    ("bare_two_core_speedup", "the same for the router alone, without RCP"),
    ("tcp_rcp_to_plain", "TCP's unpaced throughput with RCP, over that without"),
    ("tcp_cpu_rcp_to_plain", "its CPU time per byte at 1 Gbit/s, likewise"),
    ("steer_cpu_to_htb", "the CPU time per byte with a router that steers, over htb"),
    ("steer_cpu_to_cake", "the same over cake"),
    ("stamped_goodput_to_cubic", "the goodput at 10 Gbit/s of hosts with RCP, over CUBIC's"),
    ("stamped_queue_to_cubic", "their median queue, likewise"),
    ("steered_goodput_to_cubic", "the goodput at 10 Gbit/s of steered CUBIC, over CUBIC's"),
    ("steered_queue_to_cubic", "its median queue, likewise"),
];

/// Those that only `--beside` gives.
pub const TO_OTHER: [(&str, &str); 2] = [
    ("stamp_to_other_xdp", "what stamping adds in XDP, over what the other object's adds"),
    ("stamp_to_other_tc", "what stamping adds in TC, over what the other object's adds"),
];
