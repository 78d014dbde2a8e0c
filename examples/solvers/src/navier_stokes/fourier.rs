//! Transforms between a square grid and the Fourier modes that the two-thirds rule keeps.

use rustfft::algorithm::Radix4;
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftDirection};

/// A spectrum lists its modes in the order of [`Self::wavenumbers`].
pub(super) struct Fourier {
    size: usize,
    /// Where each kept wavenumber, from the most negative up, lies in a transform.
    slots: Vec<usize>,
    // The planner would be faster, but takes many times as long to compile.
    forward: Radix4<f64>,
    inverse: Radix4<f64>,
    /// One line for each kept first wavenumber.
    lines: Vec<Complex64>,
    /// One row of the grid.
    row: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

impl Fourier {
    /// `size` is a power of two.
    pub(super) fn new(size: usize) -> Self {
        let highest = size / 3;
        let slots: Vec<usize> = (size - highest..size).chain(0..=highest).collect();
        let forward = Radix4::new(size, FftDirection::Forward);
        Self {
            size,
            inverse: Radix4::new(size, FftDirection::Inverse),
            lines: vec![Complex64::ZERO; slots.len() * size],
            row: vec![Complex64::ZERO; size],
            scratch: vec![Complex64::ZERO; forward.get_inplace_scratch_len()],
            forward,
            slots,
        }
    }

    /// The kept modes. Reversing the list negates them.
    pub(super) fn wavenumbers(&self) -> Vec<[i32; 2]> {
        let highest = (self.size / 3) as i32;
        (-highest..=highest).flat_map(|a| (-highest..=highest).map(move |b| [a, b])).collect()
    }

    /// Replaces the spectrum of a complex field with that of its square.
    pub(super) fn square(&mut self, spectrum: &mut [Complex64]) {
        let (size, kept) = (self.size, self.slots.len());
        self.lines.fill(Complex64::ZERO);
        for (line, modes) in self.lines.chunks_mut(size).zip(spectrum.chunks(kept)) {
            self.slots.iter().zip(modes).for_each(|(&slot, &mode)| line[slot] = mode);
        }
        self.inverse.process_with_scratch(&mut self.lines, &mut self.scratch);
        let row = &mut self.row;
        for y in 0..size {
            row.fill(Complex64::ZERO);
            (self.slots.iter().zip(self.lines.chunks(size)))
                .for_each(|(&s, line)| row[s] = line[y]);
            self.inverse.process_with_scratch(row, &mut self.scratch);
            row.iter_mut().for_each(|value| *value *= *value);
            self.forward.process_with_scratch(row, &mut self.scratch);
            (self.slots.iter().zip(self.lines.chunks_mut(size))).for_each(|(&s, l)| l[y] = row[s]);
        }
        self.forward.process_with_scratch(&mut self.lines, &mut self.scratch);
        let scale = 1.0 / (size * size) as f64;
        for (line, modes) in self.lines.chunks(size).zip(spectrum.chunks_mut(kept)) {
            self.slots.iter().zip(modes).for_each(|(&slot, mode)| *mode = line[slot] * scale);
        }
    }
}
