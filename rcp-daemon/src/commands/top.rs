//! `rcp-ctl top`: the status, live in the terminal.

mod fit;
mod terminal;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, VecDeque},
    io,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use anyhow::Result;
use ratatui::{
    DefaultTerminal, Frame,
    crossterm::event::{self, KeyCode, KeyModifiers},
    layout::{Constraint, Layout, Rect},
    style::{Color, Style},
    widgets::{Block, RenderDirection, Sparkline, TableState},
};
use rcp_laws::Rate;

use self::terminal::Terminal;
use crate::{
    api::{
        ClassQuery, ClassStatus, Classes, FlowStatus, Flows, LinkStatus, Status, flows::HostTotal,
        socket,
    },
    classes::Kind,
};

const INTERVAL: Duration = Duration::from_millis(250);
/// More than a terminal is wide.
const REMEMBERED: usize = 512;
/// The flows that are asked for, of all links together.
const FLOWS: u16 = 200;
/// The plot of delay goes at least this high, so that a short one looks short.
const LEAST_DELAY_MICROS: u64 = 20_000;

#[derive(Default)]
struct View {
    status: Status,
    flows: Flows,
    classes: Classes,
    /// Whether the flows are listed even where there are classes.
    prefers_flows: bool,
    /// Whether the hosts' totals are listed in place of both.
    shows_hosts: bool,
    /// What the classes are searched for, and whether keys go there.
    search: String,
    is_typing: bool,
    /// Why the status is old, if it is.
    fault: Option<String>,
    /// Each link's load, rate, capacity and added delay in microseconds, the newest first.
    history: BTreeMap<String, VecDeque<[u64; 4]>>,
    chosen: TableState,
}

/// Runs until `q`, Escape, Ctrl-C, a signal, or the terminal's end.
pub fn run() -> Result<()> {
    let terminal = Terminal::find()?;
    let mut view = View { status: socket::ask_all()?, ..View::default() };
    view.choose_busiest();
    terminal.run(move |screen, stop| view.show(screen, stop))
}

impl View {
    fn choose_busiest(&mut self) {
        let links = self.status.links.iter().enumerate().rev();
        self.chosen.select(Some(
            links.max_by_key(|(_, link)| link.load_bps as u64).map_or(0, |(at, _)| at),
        ));
    }

    fn show(&mut self, terminal: &mut DefaultTerminal, stop: &AtomicBool) -> io::Result<()> {
        let mut due = Instant::now();
        while !stop.load(Relaxed) {
            if Instant::now() >= due {
                self.update();
                due = Instant::now() + INTERVAL;
            }
            terminal.draw(|frame| self.draw(frame))?;
            if event::poll(due.saturating_duration_since(Instant::now()))?
                && let Some(key) = event::read()?.as_key_press_event()
            {
                match key.code {
                    KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => break,
                    code if self.is_typing => self.edit_search(code),
                    KeyCode::Char('/') => {
                        (self.is_typing, self.prefers_flows, self.shows_hosts) =
                            (true, false, false)
                    }
                    KeyCode::Char('q') | KeyCode::Esc => break,
                    KeyCode::Up | KeyCode::Char('k') => self.chosen.select_previous(),
                    KeyCode::Down | KeyCode::Char('j') => self.chosen.select_next(),
                    KeyCode::Char('c') | KeyCode::Tab => {
                        self.prefers_flows ^= !std::mem::take(&mut self.shows_hosts);
                    }
                    KeyCode::Char('h') => self.shows_hosts ^= true,
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn edit_search(&mut self, key: KeyCode) {
        match key {
            KeyCode::Char(letter) => self.search.push(letter),
            KeyCode::Backspace => _ = self.search.pop(),
            KeyCode::Esc => (self.search, self.is_typing) = Default::default(),
            _ => self.is_typing = false,
        }
    }

    /// A daemon that restarts does not end the view.
    fn update(&mut self) {
        self.fault = self.ask().err().map(|error| format!("{error:#}"));
        self.remember();
    }

    fn ask(&mut self) -> Result<()> {
        (self.flows, self.classes) = Default::default();
        self.status = socket::ask_all()?;
        if self.status.links.iter().any(|link| link.steering.is_some()) {
            self.flows = socket::ask_for_flows(FLOWS)?;
            // A router from before classes hangs up.
            let (search, limit) = (self.search.clone(), Some(FLOWS.into()));
            let query = ClassQuery { search, limit, ..ClassQuery::default() };
            self.classes = socket::ask_for_classes(&query).unwrap_or_default();
        }
        Ok(())
    }

    fn remember(&mut self) {
        self.history.retain(|name, _| self.status.links.iter().any(|link| link.name() == *name));
        for link in &self.status.links {
            let history = self.history.entry(link.name()).or_default();
            history.truncate(REMEMBERED - 1);
            let (rate, capacity) =
                (link.rate_bps.min(link.capacity_bps), link.measured_capacity_bps);
            let delay = link.added_delay_ms.map_or(0.0, |delay| 1e3 * delay.p50);
            history.push_front([link.load_bps, rate, capacity, delay].map(|value| value as u64));
        }
    }

    fn draw(&mut self, frame: &mut Frame<'_>) {
        let rows = (self.status.links.len() as u16).min(frame.area().height / 3) + 2;
        let flow_rows = if self.flows.steered_links > 0 { frame.area().height / 3 } else { 0 };
        let [table, load, rate, flows, notes, keys] = frame.area().layout(&Layout::vertical([
            Constraint::Length(rows),
            Constraint::Fill(1),
            Constraint::Fill(1),
            Constraint::Length(flow_rows),
            Constraint::Length(6),
            Constraint::Length(1),
        ]));
        self.list_links(frame, table);

        let link = self.status.links.get(self.chosen.selected().unwrap_or(0));
        if let Some(link) = link {
            let history = self.history.get(&link.name()).into_iter().flatten();
            let [loads, rates, capacities, delays] = [0, 1, 2, 3].map(|at| {
                history.clone().take(load.width.into()).map(|point| point[at]).collect::<Vec<_>>()
            });
            let top = rates.iter().copied().max().unwrap_or(0);
            let varies = link.tracking || link.measured_capacity_bps < link.capacity_bps.round();
            let [load, capacity] =
                load.layout(&Layout::horizontal([1, varies.into()].map(Constraint::Fill)));
            if varies {
                let name = format!("capacity {}", Rate::from_bps(link.measured_capacity_bps));
                plot(
                    frame,
                    capacity,
                    (&name, Color::Yellow),
                    &capacities,
                    up_to(link.capacity_bps as u64),
                );
            }
            plot(frame, load, ("load", Color::Cyan), &loads, up_to(link.capacity_bps as u64));
            let is_timed = link.steering.is_some() || link.adapt;
            let [rate, delay] =
                rate.layout(&Layout::horizontal([1, is_timed.into()].map(Constraint::Fill)));
            plot(frame, rate, ("fair rate", Color::Green), &rates, up_to(top));
            if is_timed {
                let top = delays.iter().copied().fold(LEAST_DELAY_MICROS, u64::max);
                let name =
                    if link.added_delay_ms.is_some() { "added delay" } else { "delay not timed" };
                plot(
                    frame,
                    delay,
                    (name, Color::Red),
                    &delays,
                    (top, format!("{} ms", top.div_ceil(1000))),
                );
            }
            let is_own = |one: &&ClassStatus| {
                one.interface == link.interface && one.direction == link.direction
            };
            let classes: Vec<_> = self.classes.classes.iter().filter(is_own).collect();
            if self.shows_hosts {
                list_hosts(frame, flows, &self.flows.hosts);
            } else if self.prefers_flows || classes.is_empty() && self.search.is_empty() {
                list_flows(frame, flows, link, &self.flows);
            } else {
                list_classes(frame, flows, classes, self.classes.unlisted_subscribers);
            }
        }
        let lines = self
            .fault
            .clone()
            .into_iter()
            .chain(self.status.notes())
            .chain(link.into_iter().flat_map(LinkStatus::notes));
        fit::paragraph(
            lines.collect(),
            "… `rcp-ctl status` has the rest",
            notes,
            frame.buffer_mut(),
        );
        let help = if self.is_typing {
            format!("search: {}▏   Enter keeps it   Esc clears it", self.search)
        } else if self.flows.steered_links == 0 {
            "q quit   ↑↓ choose a link".to_owned()
        } else if self.classes.classes.is_empty() && self.search.is_empty() {
            "q quit   ↑↓ choose a link   h hosts or flows".to_owned()
        } else {
            format!(
                "q quit   ↑↓ choose a link   c classes or flows   h hosts   / search {}",
                self.search
            )
        };
        fit::last_row(&help, keys, frame.buffer_mut());
    }

    fn list_links(&mut self, frame: &mut Frame<'_>, area: Rect) {
        let (titles, rows) = LinkStatus::table(&self.status.links);
        let table = fit::table(&titles, &rows, &[0], area.width);
        let height = area.height.saturating_sub(1);
        frame.render_stateful_widget(
            table.row_highlight_style(Style::new().reversed()),
            Rect { height, ..area },
            &mut self.chosen,
        );
        if let hidden @ 1.. = rows.len().saturating_sub(height.saturating_sub(1).into()) {
            fit::last_row(&format!("… {hidden} more: ↑↓"), area, frame.buffer_mut());
        }
    }
}

/// The top of a plot of rates, and what to call it.
fn up_to(bps: u64) -> (u64, String) {
    (bps, Rate::from_bps(bps as f64).to_string())
}

fn plot(
    frame: &mut Frame<'_>,
    area: Rect,
    (name, colour): (&str, Color),
    values: &[u64],
    (top, scale): (u64, String),
) {
    let titles = [format!(" {name}, 0 to {scale} "), format!(" {name} … ")];
    let fits = |title: &String| title.chars().count() + 2 <= area.width.into();
    let title = titles.into_iter().find(fits).unwrap_or("…".to_owned());
    let line = Sparkline::default().data(values).max(top).direction(RenderDirection::RightToLeft);
    frame.render_widget(
        line.style(colour).block(Block::bordered().title(title).border_style(Color::Reset)),
        area,
    );
}

/// The classes of one link, which has so many `unlisted` ones too. Where there is no room for all, the idle ones go first,
/// and then those that are no subscribers.
fn list_classes(
    frame: &mut Frame<'_>,
    area: Rect,
    mut classes: Vec<&ClassStatus>,
    unlisted: usize,
) {
    let (all, room) = (classes.len() + unlisted, area.height.saturating_sub(2).into());
    let has_busy = classes.iter().any(|class| class.rate_bps.is_some());
    classes.retain(|class| all <= room || !has_busy || class.rate_bps.is_some());
    if classes.len() > room {
        classes.sort_by_key(|class| class.kind != Kind::Subscriber);
    }
    let rows: Vec<_> = classes.iter().take(room).map(|class| class.row().to_vec()).collect();
    frame.render_widget(fit::table(&ClassStatus::COLUMNS, &rows, &[0], area.width), area);
    if let hidden @ 1.. = all - rows.len() {
        fit::last_row(&format!("… {hidden} more: `rcp-ctl classes`"), area, frame.buffer_mut());
    }
}

fn list_hosts(frame: &mut Frame<'_>, area: Rect, hosts: &[HostTotal]) {
    let rows: Vec<_> =
        hosts.iter().take(area.height.saturating_sub(2).into()).map(HostTotal::row).collect();
    frame.render_widget(fit::table(&HostTotal::COLUMNS, &rows, &[0], area.width), area);
    if hosts.is_empty() {
        fit::last_row("no host is sending, or only root may see which", area, frame.buffer_mut());
    } else if rows.len() < hosts.len() {
        fit::last_row("… more: `rcp-ctl flows`", area, frame.buffer_mut());
    }
}

/// The largest flows of one link.
fn list_flows(frame: &mut Frame<'_>, area: Rect, link: &LinkStatus, all: &Flows) {
    let (titles, own) = all.table(|flow: &FlowStatus| {
        flow.interface == link.interface && flow.direction == link.direction
    });
    // The header takes a row, and so does the count of the others.
    let rows = own.iter().take(area.height.saturating_sub(2).into());
    let rows: Vec<_> = rows.map(|row| row[1..].to_vec()).collect();
    frame.render_widget(fit::table(&titles[1..], &rows, &[1, 2], area.width), area);
    let unlisted = all.active.saturating_sub(all.flows.len());
    let remark = match (own.len() - rows.len(), unlisted) {
        (0, 0) => return,
        (more, 0) => format!("… {more} more: `rcp-ctl flows`"),
        _ => format!("… {} more on all links: `rcp-ctl flows`", all.active - rows.len()),
    };
    fit::last_row(&remark, area, frame.buffer_mut());
}
