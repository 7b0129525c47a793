//! Result files and pictures for Piola
