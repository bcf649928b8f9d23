//! The saved fit: a signature, the format version, the payload's length and CRC-32, and then the
//! fit as MessagePack with named fields. Integers in the header are little-endian.

use std::fs;

use std::path::Path;

use crate::files::replace;
use crate::{Error, Fit};

pub(crate) const SIGNATURE: &[u8] = b"eigenfield fit\r\n";
const FORMAT_VERSION: u32 = 1;

impl Fit {
    /// Writes the fit to a file. Whatever was at `path` stays as it was unless this succeeds.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let payload = rmp_serde::to_vec_named(self).map_err(|error| Error::Unsavable { problem: error.to_string() })?;
        let (length, checksum) = (payload.len() as u64, crc32fast::hash(&payload));
        let header =
            [SIGNATURE, &FORMAT_VERSION.to_le_bytes(), &length.to_le_bytes(), &checksum.to_le_bytes()].concat();
        replace(path.as_ref(), |out| out.write_all(&header).and_then(|()| out.write_all(&payload)))
    }

    /// Reads a fit that this or an earlier version saved.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let bytes = fs::read(&path).map_err(Error::file("read", path.as_ref()))?;
        decode(&bytes).map_err(|problem| Error::SavedFit { path: path.as_ref().into(), problem })
    }
}

fn decode(bytes: &[u8]) -> Result<Fit, String> {
    const CUT_OFF: &str = "the file is cut off";
    let rest = bytes.strip_prefix(SIGNATURE).ok_or(if SIGNATURE.starts_with(bytes) {
        CUT_OFF
    } else {
        "it is not an eigenfield fit"
    })?;
    let (version, rest) = rest.split_first_chunk().ok_or(CUT_OFF)?;
    match u32::from_le_bytes(*version) {
        FORMAT_VERSION => {}
        0 => return Err("the file is damaged: it has no format version".into()),
        newer => {
            return Err(format!(
                "it has format version {newer}, and this eigenfield reads up to {FORMAT_VERSION}; use a newer one"
            ));
        }
    }
    let (length, rest) = rest.split_first_chunk().ok_or(CUT_OFF)?;
    let (checksum, payload) = rest.split_first_chunk().ok_or(CUT_OFF)?;
    if (payload.len() as u64) < u64::from_le_bytes(*length) {
        return Err(CUT_OFF.into());
    }
    if payload.len() as u64 != u64::from_le_bytes(*length) || crc32fast::hash(payload) != u32::from_le_bytes(*checksum)
    {
        return Err("the file is damaged: its checksum does not match".into());
    }
    let fit: Fit = rmp_serde::from_slice(payload).map_err(|error| format!("the file is damaged: {error}"))?;
    if fit.is_consistent() { Ok(fit) } else { Err("the file is damaged: its parts do not agree".into()) }
}
