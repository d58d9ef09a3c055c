//! Builds the face solvers of a sparse H, and keeps them from solve to solve.

use super::Kept;
use super::shape::is_local;
use crate::base::{Flow, OutOfMemory, Phase, Stop, memory, system};
use crate::hessian::Sparse;
use crate::hessian::graph::{Levels, Profile};
use crate::io::log;
use crate::linear::SparseMethod;
use crate::linear::band::{Band, MAX_BANDWIDTH};
use crate::linear::incomplete::Incomplete;
use crate::linear::multigrid::Multigrid;
use crate::linear::ordering::Ordering;
use crate::linear::supernodal::Supernodal;
use crate::solver::state::State;

const WHAT: &str = "the sparse solvers";

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Rung {
    #[default]
    Diagonal,
    Multigrid,
    Incomplete,
    Direct,
}

/// What has been found out and built for one pattern.
#[derive(Default)]
pub struct Methods {
    /// Where the last solve ended.
    pub rung: Rung,
    /// The profile in the order in use, and the narrowest known.
    pub profiles: Option<[Profile; 2]>,
    pub ordering: Option<Ordering>,
    pub direct: Option<(Box<dyn SparseMethod + Send>, &'static str)>,
    pub incomplete: Option<Box<Incomplete>>,
    pub multigrid: Option<Box<Multigrid>>,
    /// Whether H has changed since the multigrid's interpolations were made.
    pub is_multigrid_old: bool,
    pub has_multigrid_failed: bool,
    pub interior: Vec<f64>,
}

impl Methods {
    pub fn on_rung(&mut self, rung: Rung) -> Option<(&mut dyn SparseMethod, &'static str)> {
        match rung {
            Rung::Diagonal => None,
            Rung::Multigrid => Some((self.multigrid.as_deref_mut()?, "Cauchy + multigrid CG")),
            Rung::Incomplete => Some((self.incomplete.as_deref_mut()?, "Cauchy + incomplete Cholesky CG")),
            Rung::Direct => self.direct.as_mut().map(|(method, name)| (&mut **method as &mut dyn SparseMethod, *name)),
        }
    }

    pub fn forget_values(&mut self) {
        for rung in [Rung::Multigrid, Rung::Incomplete, Rung::Direct] {
            self.on_rung(rung).into_iter().for_each(|(method, _)| method.forget_values());
        }
        (self.is_multigrid_old, self.has_multigrid_failed) = (true, false);
    }
}

/// The profile in the order in use, and the narrowest known. If a breadth-first order is much narrower, H takes it and
/// the solve starts again.
pub fn survey(kept: &mut Kept, state: &State) -> Flow<[Profile; 2]> {
    if let Some(profiles) = kept.methods.profiles {
        return Ok(profiles);
    }
    let own = Profile::of(&kept.h);
    if is_local(&kept.h, own) {
        return Ok(*kept.methods.profiles.insert([own; 2]));
    }
    let levels = state.context.timed(Phase::Analyse, || Levels::new(&kept.h))?;
    state.context.spend(10 * kept.h.product_work())?;
    if 3 * levels.profile.envelope > own.envelope {
        return Ok(*kept.methods.profiles.insert([own, levels.profile]));
    }
    state.context.timed(Phase::Analyse, || levels.renumber(&mut kept.h, &mut kept.sources))?;
    log::detail(state.options, format_args!("renumbered for a bandwidth of {}", levels.profile.bandwidth));
    (kept.methods.profiles, kept.order) = (Some([levels.profile; 2]), Some(levels.order));
    Err(Stop::Renumber)
}

pub fn ordered(kept: &mut Kept) -> Result<&Ordering, OutOfMemory> {
    let ordering = match kept.methods.ordering.take() {
        Some(ordering) => ordering,
        None => Ordering::new(&kept.h, Profile::of(&kept.h))?,
    };
    Ok(kept.methods.ordering.insert(ordering))
}

/// A factor may take half of the machine's memory. Its panels hold up to twice its entries.
pub fn fits_in_memory(ordering: &Ordering) -> bool {
    let bytes = 2.0 * ordering.entries * size_of::<f64>() as f64;
    bytes < 1e8 || bytes < 0.5 * system::memory_bytes() as f64
}

/// Sets up a rung, unless an earlier solve has.
pub fn build(rung: Rung, kept: &mut Kept, state: &State) -> Flow {
    if kept.methods.on_rung(rung).is_some() {
        return Ok(());
    }
    let Kept { h, methods, .. } = kept;
    match rung {
        Rung::Diagonal => {}
        Rung::Incomplete => methods.incomplete = Some(memory::boxed(Incomplete::default(), WHAT)?),
        Rung::Multigrid => {
            kept.face = Sparse::default();
            if let Some(multigrid) = Multigrid::new(&state.context, h, |i| state.lower[i] < state.upper[i])? {
                log::detail(state.options, format_args!("built {} multigrid levels", multigrid.levels.len()));
                (methods.multigrid, methods.is_multigrid_old) = (Some(memory::boxed(multigrid, WHAT)?), false);
            }
        }
        Rung::Direct => match Profile::of(h).bandwidth {
            width @ ..=MAX_BANDWIDTH => {
                methods.direct = Some((memory::boxed(Band::new(h.n(), width)?, WHAT)?, "Cauchy + band Cholesky"));
            }
            _ => {
                if !fits_in_memory(ordered(kept)?) {
                    return Err(Stop::OutOfMemory("the sparse factor"));
                }
                let Some(ordering) = &kept.methods.ordering else { return Ok(()) };
                log::detail(state.options, format_args!("the sparse factor has {:.0} entries", ordering.entries));
                kept.methods.direct =
                    Some((memory::boxed(Supernodal::new(&kept.h, ordering)?, WHAT)?, "Cauchy + sparse Cholesky"));
            }
        },
    }
    Ok(())
}
