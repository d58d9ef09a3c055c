//! The names of all stages, and the switch by which tests and the benchmark turn one off.

#[cfg(feature = "switches")]
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

macro_rules! stages {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// A shortcut, a method, a piece of set-up or a rule that a solve can do without.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Stage {
            $($(#[$doc])* $variant,)*
        }

        impl Stage {
            #[cfg(feature = "switches")]
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

stages! {
    // The shortcuts, which `solver` tries before the loop.
    ClosedForm = "closed form",
    TridiagonalShortcut = "tridiagonal shortcut",
    Inverse = "pivoting by the inverse",
    Kernel = "small dense kernel",
    Batched = "batched pivoting",
    Compression = "compression of A",
    RidgeRows = "rows as a ridge",

    // What is learned of the matrix.
    Renumbering = "renumbering",
    Ordering = "minimum degree ordering",
    EigenvalueBound = "eigenvalue bound",
    FillEstimate = "estimate of fill",
    EarlyLowRankSearch = "early low-rank search",
    LowRankSearch = "low-rank search",
    Sampling = "sample of columns",
    ColouredProbing = "coloured probing",
    SparseColumnProbing = "sparse column probing",
    HashedProbing = "hashed probing",
    ColumnProbing = "column probing",
    Rescaling = "finer scaling",

    // The face solvers.
    ForcedFaceSolver = "forced face solver",
    CheapFactor = "cheap factor",
    LowFillFactor = "low-fill factor",
    Factor = "factor",
    Multigrid = "algebraic multigrid",
    IncompleteFactor = "incomplete factor",
    LongRowFactor = "Woodbury beside long rows",
    LongRowQr = "sparse QR beside long rows",
    SparseQr = "sparse QR",

    // The methods that propose points.
    GaussSeidel = "projected Gauss-Seidel",
    ProjectedSor = "projected SOR",
    EarlySouthwell = "early Southwell",
    Southwell = "Southwell",
    TridiagonalScan = "tridiagonal scan",
    NonsmoothMultigrid = "nonsmooth multigrid",
    NonsmoothAlgebraicMultigrid = "nonsmooth algebraic multigrid",
    BlockPivoting = "block principal pivoting",
    EarlyLawsonHanson = "early Lawson-Hanson",
    LawsonHanson = "Lawson-Hanson",
    InteriorPoint = "interior point",
    QuasiNewton = "quasi-Newton",
    CoordinateDescent = "coordinate descent",
    NormalEquations = "normal equations",
    DualNewton = "dual Newton",
    EarlyDenseQr = "early Lawson-Hanson on QR",
    DenseQr = "Lawson-Hanson on QR",

    // The rules that put other stages off.
    FactorUpdatesFirst = "factor updates first",
    SmallFaceFirst = "CG on a small face first",
}

/// The number of the stage that is off, in the whole process, and a bit for each that a solve has asked about.
#[cfg(feature = "switches")]
static SWITCHED_OFF: AtomicUsize = AtomicUsize::new(usize::MAX);
#[cfg(feature = "switches")]
static ASKED: AtomicU64 = AtomicU64::new(0);

#[cfg(feature = "switches")]
impl Stage {
    /// Turns this stage off, and all others on.
    pub fn switch_off(stage: Option<Self>) {
        SWITCHED_OFF.store(stage.map_or(usize::MAX, |stage| stage as usize), Relaxed);
    }

    /// The stages that solves have been about to run since the last call.
    pub fn take_asked() -> u64 {
        ASKED.swap(0, Relaxed)
    }

    /// Ask this last, once all other conditions hold.
    pub fn is_on(self) -> bool {
        ASKED.fetch_or(1 << self as u8, Relaxed);
        SWITCHED_OFF.load(Relaxed) != self as usize
    }
}

#[cfg(not(feature = "switches"))]
impl Stage {
    #[inline(always)]
    pub fn is_on(self) -> bool {
        true
    }
}
