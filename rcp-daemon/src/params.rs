//! The flags of the parameters that only some laws have.

use rcp_laws::{Params, units::ParseError};

fn one(key: &'static str) -> impl Fn(&str) -> Result<Params, ParseError> + Clone {
    move |text| Params::one(key, text)
}

/// `docs/laws.md` explains them.
#[derive(clap::Args, Default)]
pub struct ParamArgs {
    /// kelly, mkc and warp: the time between two steps [default: 50ms]
    #[arg(long, value_name = "TIME", value_parser = one("step"))]
    step: Option<Params>,
    /// kelly: the willingness to pay [default: 500kbit]; mkc: the growth in each step [default: 250kbit]
    #[arg(long, value_name = "RATE", value_parser = one("increase"))]
    increase: Option<Params>,
    /// delay-dual: what a flow keeps in virtual queues [default: 48kB]
    #[arg(long, value_name = "BYTES", value_parser = one("backlog"))]
    backlog: Option<Params>,
    /// delay-dual: the rate at no price, for the exponential demand
    #[arg(long, value_name = "RATE", value_parser = one("peak"))]
    peak: Option<Params>,
    /// primal: unbiased, reno, multcp, scalable, or "a b n m" [default: unbiased]
    #[arg(long, value_name = "RULE", value_parser = one("rule"))]
    rule: Option<Params>,
    /// warp: any of rap, bias, prp, rrp, brp and fairness [default: all]
    #[arg(long, value_name = "LIST", value_parser = one("protocols"))]
    protocols: Option<Params>,
}

impl ParamArgs {
    /// Those that were given.
    pub fn params(&self) -> Params {
        let all = [self.step, self.increase, self.backlog, self.peak, self.rule, self.protocols];
        all.into_iter().flatten().fold(Params::default(), Params::or)
    }
}
