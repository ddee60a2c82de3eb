//! Defaults, bounds and the reference values behind them.

use rcp_laws::{Hook, Rate, Settings, SettingsError, Tuning, theory};

use crate::rig::{CAPACITY, assert_near};

fn settings(
    utilization: Option<f64>,
    queue_weight: Option<f64>,
    gain: Option<f64>,
) -> Result<Settings, SettingsError> {
    Settings::new(CAPACITY, Tuning { utilization, queue_weight, gain, ..Tuning::default() })
}

#[test]
fn theory_gives_the_papers_values() {
    assert_near(theory::utilization(0.022), 0.90048, 1e-5);
    assert_near(theory::max_stable_gain(0.02), 0.82462, 1e-5);
    assert_eq!(theory::max_stable_gain(0.0), std::f64::consts::FRAC_PI_2);
}

#[test]
fn the_inverses_undo_their_functions() {
    for value in [0.001, 0.022, 0.5, 3.0] {
        assert_near(theory::queue_weight_for(theory::utilization(value)), value, 1e-9);
        assert_near(
            theory::max_flow_increase(theory::utilization_for_flow_increase(value)),
            value,
            1e-6,
        );
    }
}

#[test]
fn the_classic_bounds_agree_with_inequality_2_22_and_hold_the_sufficient_ones() {
    let inside = |gains: Option<(f64, f64)>, gain| {
        gains.is_some_and(|(low, high)| low < gain && gain < high)
    };
    for (gain, beta) in
        (1..200).flat_map(|a| (1..70).map(move |b| (f64::from(a) / 100.0, f64::from(b) / 100.0)))
    {
        let omega = ((gain * gain + (gain.powi(4) + 4.0 * beta * beta).sqrt()) / 2.0).sqrt();
        let stable = omega < std::f64::consts::FRAC_PI_2 && omega.tan() < gain / beta * omega;
        assert_eq!(inside(theory::classic_stable_gains(beta), gain), stable, "{gain}, {beta}");
        assert!(stable || !inside(theory::classic_sufficient_gains(beta), gain), "{gain}, {beta}");
    }
}

#[test]
fn the_classic_laws_fastest_gain_is_at_its_triple_root() {
    // Where λ² e^λ + aλ + β and its first two derivatives vanish together.
    let root = 2_f64.sqrt() - 2.0;
    let gain = -(2.0 + root) * root * root.exp();
    assert_near(
        theory::classic_fastest_gain(-root * root * root.exp() - gain * root).unwrap(),
        gain,
        1e-3,
    );
    assert_eq!(theory::classic_fastest_gain(1.0), None);
}

#[test]
fn a_queue_weight_alone_sets_the_target() {
    let target =
        |utilization, weight| settings(utilization, weight, None).unwrap().target() / CAPACITY;
    assert_near(target(None, None), 0.95, 1e-9);
    assert_near(target(None, Some(0.0)), 0.95, 1e-9);
    assert_near(target(None, Some(0.022)), 0.90048, 1e-5);
    assert_near(target(Some(0.5), Some(0.022)), 0.45024, 1e-5);
}

#[test]
fn an_unstable_gain_is_refused_with_its_bound_unless_forced() {
    assert!(settings(None, None, Some(1.57)).is_ok());
    assert!(settings(None, None, Some(1.58)).unwrap_err().to_string().contains("below 1.5708"));
    assert!(
        settings(None, Some(0.02), Some(0.83)).unwrap_err().to_string().contains("below 0.8246")
    );
    let forced = Tuning { gain: Some(3.0), force: true, ..Tuning::default() };
    assert_eq!(Settings::new(CAPACITY, forced).unwrap().gain, 3.0);
}

#[test]
fn impossible_settings_are_refused() {
    for bad in [f64::NAN, f64::INFINITY, -1.0, 95.0] {
        assert!(matches!(settings(Some(bad), None, None), Err(SettingsError::Utilization(_))));
        assert!(matches!(settings(None, Some(bad), None), Err(SettingsError::QueueWeight(_))));
        assert!(matches!(settings(None, None, Some(bad)), Err(SettingsError::Gain(_))));
        assert!(matches!(
            Settings::new(Rate::from_bps(bad), Tuning::default()),
            Err(SettingsError::Capacity(_))
        ));
    }
    let blind = Tuning { hook: Some(Hook::Xdp), utilization: Some(1.0), ..Tuning::default() };
    assert_eq!(Settings::new(CAPACITY, blind), Err(SettingsError::BlindToOverload));
}

#[test]
fn a_guard_outside_its_range_or_on_an_unguarded_link_is_refused() {
    let none = Tuning::default();
    for (tuning, cause) in [
        (Tuning { protected_share: Some(50.0), ..none }, "such as 0.5"),
        (Tuning { max_weight: Some(0.5), ..none }, "from 1 to 256"),
        (Tuning { max_request_rate: Some(f64::NAN), ..none }, "a second"),
        (Tuning { max_weight: Some(2.0), literal: true, ..none }, "drop `literal`"),
    ] {
        let error = Settings::new(CAPACITY, tuning).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
