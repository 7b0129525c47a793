//! Files that appear whole or not at all, and checksums.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use crate::{Error, Result};

/// Writes beside the file and then renames, so that an older version survives any failure. One that
/// is `durable` survives a loss of power too.
pub fn write_whole(
    path: &Path,
    durable: bool,
    content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let partial = path.with_file_name(format!(".{name}.partial"));
    let attempt = || {
        std::fs::create_dir_all(path.parent().unwrap_or(Path::new(".")))?;
        let mut file = BufWriter::with_capacity(1 << 16, File::create(&partial)?);
        content(&mut file)?;
        file.flush()?;
        if durable {
            file.get_ref().sync_all()?;
        }
        drop(file);
        std::fs::rename(&partial, path)
    };
    attempt().map_err(|error| {
        _ = std::fs::remove_file(&partial);
        // A fault in finding the content, such as a lost device, has its own remedy.
        error.downcast::<Error>().unwrap_or_else(|error| {
            Error::run(
                format!("cannot write {}: {error}", path.display()),
                "free some space, or choose another folder",
            )
        })
    })
}

/// A writer that keeps the CRC-32 of what has passed.
pub struct Summed<W>(W, crc32fast::Hasher);

impl<W> Summed<W> {
    /// Starts the sum.
    pub fn new(out: W) -> Summed<W> {
        Summed(out, crc32fast::Hasher::new())
    }

    /// The sum so far.
    pub fn sum(&self) -> u32 {
        self.1.clone().finalize()
    }
}

impl<W: Write> Write for Summed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|&count| self.1.update(&bytes[..count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// The CRC-32 of all that a reader gives.
pub fn checksum(from: &mut dyn Read) -> io::Result<u32> {
    let mut summed = Summed::new(io::sink());
    io::copy(from, &mut summed).map(|_| summed.sum())
}
