//! Sparse Cholesky solves. faer's generic code is instantiated here and nowhere else.

use faer::linalg::solvers::SolveCore;
use faer::sparse::linalg::solvers::{Llt, SymbolicLlt};
use faer::sparse::{Argsort, Pair, SparseColMat, SymbolicSparseColMat};
use faer::{Conj, MatMut, Side};

use crate::experiment::Result;

/// A positive definite system whose pattern is analysed once, and whose values change.
pub(crate) struct System {
    pattern: SymbolicSparseColMat<usize>,
    order: Argsort<usize>,
    analysis: SymbolicLlt<usize>,
}

impl System {
    /// `entries` holds one of (i, j) and (j, i) for each contribution; repeats are summed.
    pub(crate) fn new(size: usize, entries: &[(usize, usize)]) -> Result<Self> {
        let lower: Vec<_> = entries.iter().map(|&(i, j)| Pair::new(i.max(j), i.min(j))).collect();
        let (pattern, order) = SymbolicSparseColMat::try_new_from_indices(size, size, &lower)?;
        let analysis = SymbolicLlt::try_new(pattern.as_ref(), Side::Lower)?;
        Ok(Self { pattern, order, analysis })
    }

    /// Solves for `load`, with one of `values` for each of the entries.
    pub(crate) fn solve(&self, values: &[f64], load: &[f64]) -> Result<Vec<f64>> {
        let matrix = SparseColMat::new_from_argsort(self.pattern.clone(), &self.order, values)?;
        let factor =
            Llt::try_new_with_symbolic(self.analysis.clone(), matrix.as_ref(), Side::Lower)
                .map_err(|_| "the system is not positive definite")?;
        let mut solution = load.to_vec();
        let column = MatMut::from_column_major_slice_mut(&mut solution, load.len(), 1);
        factor.solve_in_place_with_conj(Conj::No, column);
        Ok(solution)
    }
}
