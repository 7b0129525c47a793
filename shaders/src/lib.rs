//! The WGSL skeletons of Piola's kernels. They know nothing of solids, or of the API that runs them.
//!
//! A shader is some of these texts joined, after a preamble that defines `real`, `DIM`, `WORKGROUP`
//! and a `load_…` and `store_…` function for each array. Words that start with `$` are filled in.

/// Elementary functions that do not depend on the driver's accuracy.
pub const MATH: &str = include_str!("math.wgsl");

/// Finding nodes, their neighbours and their numbers in a field.
pub const LATTICE: &str = include_str!("lattice.wgsl");

/// Finding the neighbours of a node along the diagonals.
pub const DIAGONALS: &str = include_str!("diagonals.wgsl");

/// Summing, relaxing and streaming the populations of a node, for the law `$LAW` with `$ROWS` rows.
pub const COLLIDE_STREAM: &str = include_str!("collide_stream.wgsl");

/// The populations of a cut link, for the law `$LAW` with `$ROWS` rows.
pub const CLOSE_LINKS: &str = include_str!("close_links.wgsl");

/// The entry point of a pass, around its `$BODY`.
pub const MAP: &str = include_str!("map.wgsl");

/// Sums and maxima: over a workgroup, and in the entry point `finish` over all workgroups.
pub const REDUCE: &str = include_str!("reduce.wgsl");

/// The weighted sums of one element, for the pass `$PASS`. The lines `$ADD` a term to the `$SUMS`, and `$STORE` those.
pub const GATHER: &str = include_str!("gather.wgsl");

/// Copying scattered numbers of an array to a packed one, and back.
pub const PACK: &str = include_str!("pack.wgsl");

/// Reading and writing an array once, as a yardstick.
pub const SWEEP: &str = include_str!("sweep.wgsl");

/// The count of the submissions that have run.
pub const COUNT: &str = include_str!("count.wgsl");
