//! The SIMD and multi-threaded back end of Piola
