//! What the view draws, on a screen in memory.

use ratatui::{Terminal, backend::TestBackend};
use serde_json::{Value, json};

use super::*;

fn link(name: &str, measured_capacity_bps: f64) -> LinkStatus {
    let link = json!({
        "interface": name, "hook": "tc", "direction": "out", "capacity_bps": 1e8, "target_bps": 9.5e7,
        "rate_bps": 2e7, "load_bps": 12.34e6, "mean_rtt_s": 1.5, "tick_s": 0.002, "idle": false,
        "alpha": "1", "gain": 0.4, "queue_weight": 0, "bytes": 9, "rcp_bytes": 9, "requests": 1_234_567_890,
        "measured_capacity_bps": measured_capacity_bps, "queue_bytes": 0, "contested": false,
        "request_yield": 1, "limited": {}, "packets": {}, "routes": {}, "law": "rcp", "marked": 0,
        "observe": false, "framing": "raw", "tick_lateness_median_s": 0, "tick_lateness_p99_s": 0,
    });
    serde_json::from_value(link).unwrap()
}

fn flow(port: u16) -> Value {
    json!({
        "interface": "wan0", "direction": "out", "protocol": "tcp", "rate_bps": 56.78e6, "weight": 1,
        "source": format!("[2001:db8:1111:2222:3333:4444:5555:6666]:{port}"),
        "destination": "192.0.2.1:443", "held_by": "window",
    })
}

/// Twelve links and thirty flows, and more notes than have room.
fn crowded() -> View {
    let mut view = View { fault: Some("a long fault. ".repeat(60)), ..View::default() };
    view.status.links = (0..12).map(|n| link(&format!("wan{n}"), 5e7)).collect();
    let flows: Vec<_> = (40_000..40_030).map(flow).collect();
    view.flows =
        serde_json::from_value(json!({ "flows": flows, "active": 30, "steered_links": 1 }))
            .unwrap();
    view.chosen.select_first();
    view.remember();
    view
}

fn draw(view: &mut View, width: u16, height: u16) -> Vec<String> {
    let mut screen = Terminal::new(TestBackend::new(width, height)).unwrap();
    let drawn = screen.draw(|frame| view.draw(frame)).unwrap().buffer;
    (0..height).map(|y| (0..width).map(|x| drawn[(x, y)].symbol()).collect()).collect()
}

#[test]
fn the_capacity_is_plotted_once_it_differs_from_the_links_rate() {
    let mut view = View::default();
    let mut after = |bps| {
        view.status.links = vec![link("wan0", bps)];
        view.remember();
        draw(&mut view, 100, 30)
    };
    assert!(!after(1e8).concat().contains("┌ capacity"));
    after(25e6);
    let screen = after(50e6);
    let top = screen
        .iter()
        .position(|row| row.contains("┌ capacity 50 Mbit/s, 0 to 100 Mbit/s"))
        .unwrap();
    let plot = screen[top + 1..].iter().take_while(|row| !row.contains('┘'));
    let height = |x| plot.clone().filter(|row| row.chars().nth(x) == Some('█')).count();
    // The newest is at the right, and the plot is eight rows high.
    assert_eq!([95, 96, 97, 98].map(height), [0, 8, 2, 4], "{screen:#?}");
}

#[test]
fn it_opens_on_the_busiest_link_and_plots_its_delay() {
    let mut view = View::default();
    view.status.links = vec![link("lan0", 1e8), link("wan0", 1e8)];
    let busy = &mut view.status.links[1];
    (busy.load_bps, busy.adapt) = (9e7, true);
    busy.added_delay_ms = Some(crate::api::AddedDelay { p50: 86.0, p95: 99.0 });
    view.choose_busiest();
    view.remember();
    let screen = draw(&mut view, 100, 30).concat();
    assert!(
        screen.contains("added delay, 0 to 86 ms") && screen.contains("86.0 / 99.0 ms"),
        "{screen}"
    );
}

#[test]
fn what_has_no_room_is_counted_or_marked() {
    let screen = draw(&mut crowded(), 90, 24).join("\n");
    let (links, flows) = (screen.matches(" tc ").count(), screen.matches("tcp").count());
    for words in [
        &format!("… {} more: ↑↓", 12 - links),
        &format!("… {} more: `rcp-ctl flows`", 30 - flows),
        "`rcp-ctl status` has the rest",
        "1500.00 ms",
        "1234567890",
        "[2001:db8:1111:",
        ":6666]:40000",
        "56.78 Mbit/s",
    ] {
        assert!(screen.contains(words), "{words} in\n{screen}");
    }
}

#[test]
fn no_figure_is_cut_on_a_screen_of_any_size() {
    let mut view = crowded();
    for (width, height) in
        (0..110).flat_map(|width| [0, 1, 2, 5, 12, 30].map(|height| (width, height)))
    {
        let screen = draw(&mut view, width, height).join("\n");
        for whole in ["12.34 Mbit/s", "1500.00 ms", "1234567890", "56.78 Mbit/s"] {
            assert_eq!(
                screen.matches(&whole[..3]).count(),
                screen.matches(whole).count(),
                "{screen}"
            );
        }
    }
}
