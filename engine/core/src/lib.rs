//! Schedules, fields, passes and scenes of Piola
