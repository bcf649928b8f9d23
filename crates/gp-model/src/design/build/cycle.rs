//! The parameters of a factor whose period is estimated.

use gp_base::Error;
use gp_family::Prior;

use super::builder::Builder;
use crate::parameter::{Meaning, Parameter};
use crate::term;
use crate::terms::{Cycle, CycleFactor, Smooth};

impl Builder<'_> {
    pub fn add_cycle(
        &mut self,
        name: &str,
        spec: &term::Smooth,
        kernel: Cycle,
        variables: &[usize],
        smooth: &mut Smooth,
    ) -> Result<(), Error> {
        let (&[variable], false) = (variables, spec.spherical) else {
            return Err(Error::term(name, "a period is estimated along one input; multiply terms to have several"));
        };
        let (data, stem) = (&self.design.variables[variable], format!("{}{name}", self.prefix));
        let span = data.highest - data.lowest;
        // Two sds reach from about 500 cycles in the data to a fifth of one.
        let default = Prior::lognormal((0.1 * span).ln(), 2.0);
        // An oscillator forgets its phase, so its likelihood has no peaks that narrow with the span.
        let (meaning, scale) =
            if kernel == Cycle::Oscillator { (Meaning::Shape, 0.1 * span) } else { (Meaning::Period, span) };
        let period = self.add_parameter(Parameter::new(format!("{stem}.period"), meaning, scale, default));
        smooth.parameters.push(period);
        smooth.parameters.extend(match kernel {
            Cycle::Cosine => None,
            Cycle::Periodic => Some(self.add_lengthscale(format!("{stem}.lengthscale"), spec, span)),
            Cycle::Oscillator => {
                let default = Prior::lognormal(2_f64.ln(), 1.5);
                Some(self.add_parameter(Parameter::new(format!("{stem}.quality"), Meaning::Shape, 2.0, default)))
            }
        });
        smooth.cycles.push(CycleFactor { kernel, variable, period });
        Ok(())
    }
}
