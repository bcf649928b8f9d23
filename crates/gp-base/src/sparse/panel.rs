//! Memory for the right-hand sides of a solve.

use crate::simd::LANES;

/// Rows of a few columns each, which start at the edge of a cache line. A vector that straddled two lines could not be
/// handed from one row's store to the next row's load.
#[derive(Debug, Default)]
pub struct Panel {
    memory: Vec<f64>,
    length: usize,
}

impl Panel {
    /// Becomes so many `rows` of zeros.
    pub fn reset<const N: usize>(&mut self, rows: usize) -> &mut [[f64; N]] {
        self.length = N * rows;
        self.memory.clear();
        self.memory.resize(self.length + LANES, 0.0);
        self.rows()
    }

    /// The rows since the last reset, which must have been to the same width.
    pub fn rows<const N: usize>(&mut self) -> &mut [[f64; N]] {
        let start = self.memory.as_ptr().align_offset(LANES * size_of::<f64>()).min(LANES);
        self.memory[start..][..self.length].as_chunks_mut().0
    }
}
