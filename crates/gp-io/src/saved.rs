//! The saved fit: a signature, the format version, the payload's length and CRC-32, and then the
//! fit as MessagePack with named fields. Integers in the header are little-endian.
//!
//! A fit can fill most of the memory, so its bytes are streamed in both directions and never held.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;

use crate::files::replace;
use crate::{Error, Fit};

pub(crate) const SIGNATURE: &[u8] = b"eigenfield fit\r\n";
const FORMAT_VERSION: u32 = 2;
/// The signature, the version, the length and the checksum.
const HEADER_BYTES: usize = SIGNATURE.len() + 4 + 8 + 4;
const CUT_OFF: &str = "the file is cut off";

impl Fit {
    /// Writes the fit to a file. Whatever was at `path` stays as it was unless this succeeds.
    ///
    /// # Errors
    ///
    /// If the file cannot be written, or if the model has a kernel or a family of your own that is not registered.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let header = self.header()?;
        replace(path.as_ref(), |out| self.write_after(&header, out))
    }

    /// The bytes of that file.
    #[doc(hidden)]
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        self.write_after(&self.header()?, &mut bytes)?;
        Ok(bytes)
    }

    /// The header describes the payload, and a pipe cannot be rewound to fill it in, so the fit is encoded twice.
    fn header(&self) -> Result<Vec<u8>, Error> {
        let mut rehearsal = BufWriter::new(Measured::new(io::sink()));
        rmp_serde::encode::write_named(&mut rehearsal, self)
            .map_err(|error| Error::Unsavable { problem: error.to_string() })?;
        rehearsal.flush()?;
        let Digest { length, checksum } = rehearsal.get_ref().digest();
        Ok([SIGNATURE, &FORMAT_VERSION.to_le_bytes(), &length.to_le_bytes(), &checksum.to_le_bytes()].concat())
    }

    fn write_after(&self, header: &[u8], out: &mut dyn Write) -> io::Result<()> {
        out.write_all(header)?;
        rmp_serde::encode::write_named(out, self).map_err(|error| match error {
            rmp_serde::encode::Error::InvalidValueWrite(cause) => cause.into(),
            other => io::Error::other(other),
        })
    }

    /// Reads a fit that this or an earlier version saved.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, is no fit, is damaged, or is of a later format.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::read(File::open(path).map_err(Error::file("read", path))?, path)
    }

    /// The same from a stream, which messages call by this `path`.
    #[doc(hidden)]
    pub fn read(mut stream: impl Read, path: &Path) -> Result<Self, Error> {
        let (failed, refused) = (Error::file("read", path), |problem| Error::SavedFit { path: path.into(), problem });
        let mut header = Vec::new();
        stream.by_ref().take(HEADER_BYTES as u64).read_to_end(&mut header).map_err(&failed)?;
        let promised = read_header(&header).map_err(refused)?;

        let mut payload = BufReader::new(Measured::new(stream));
        let decoded = rmp_serde::from_read(&mut payload);
        // The decoder stops at the first fault, and the length and the checksum tell its cause better.
        io::copy(&mut payload, &mut io::sink()).map_err(&failed)?;
        match payload.get_ref().digest() {
            found if found.length < promised.length => Err(refused(CUT_OFF.into())),
            found if found != promised => Err(refused("the file is damaged: its checksum does not match".into())),
            _ => decoded.map_err(|error| refused(format!("the file is damaged: {error}"))),
        }
    }
}

/// What the header says of the payload.
#[derive(PartialEq)]
struct Digest {
    length: u64,
    checksum: u32,
}

fn read_header(bytes: &[u8]) -> Result<Digest, String> {
    let rest = bytes.strip_prefix(SIGNATURE).ok_or(if SIGNATURE.starts_with(bytes) {
        CUT_OFF
    } else {
        "it is not an eigenfield fit"
    })?;
    let (version, rest) = rest.split_first_chunk().ok_or(CUT_OFF)?;
    match u32::from_le_bytes(*version) {
        // Format 2 adds fields, whose defaults are what format 1 meant, and may pack the weights as bytes.
        1..=FORMAT_VERSION => {}
        0 => return Err("the file is damaged: it has no format version".into()),
        newer => {
            return Err(format!(
                "it has format version {newer}, and this eigenfield reads up to {FORMAT_VERSION}; use a newer one"
            ));
        }
    }
    let (length, rest) = rest.split_first_chunk().ok_or(CUT_OFF)?;
    let checksum = rest.first_chunk().ok_or(CUT_OFF)?;
    Ok(Digest { length: u64::from_le_bytes(*length), checksum: u32::from_le_bytes(*checksum) })
}

/// A stream that keeps the digest of the bytes that pass through it.
struct Measured<S> {
    stream: S,
    length: u64,
    hasher: crc32fast::Hasher,
}

impl<S> Measured<S> {
    fn new(stream: S) -> Self {
        Self { stream, length: 0, hasher: crc32fast::Hasher::new() }
    }

    fn record(&mut self, bytes: &[u8]) {
        self.length += bytes.len() as u64;
        self.hasher.update(bytes);
    }

    fn digest(&self) -> Digest {
        Digest { length: self.length, checksum: self.hasher.clone().finalize() }
    }
}

impl<S: Read> Read for Measured<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer).inspect(|&count| self.record(&buffer[..count]))
    }
}

impl<S: Write> Write for Measured<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes).inspect(|&count| self.record(&bytes[..count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}
