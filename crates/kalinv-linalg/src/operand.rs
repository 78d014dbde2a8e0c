//! Borrowing nalgebra's matrices as faer's, and copying results back.

use faer::{MatMut, MatRef};
use nalgebra::{DMatrix, DMatrixView, DVector, DVectorView};

use crate::zeros;

/// A borrowed matrix, possibly transposed.
#[derive(Clone, Copy, Debug)]
pub struct Operand<'a>(pub(crate) MatRef<'a, f64>);

/// The transpose of a matrix, with no copy.
pub fn transposed<'a>(matrix: impl Into<Operand<'a>>) -> Operand<'a> {
    Operand(matrix.into().0.transpose())
}

impl<'a> From<&'a DMatrix<f64>> for Operand<'a> {
    fn from(matrix: &'a DMatrix<f64>) -> Self {
        Self(MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols()))
    }
}

impl<'a> From<&'a [f64]> for Operand<'a> {
    fn from(column: &'a [f64]) -> Self {
        Self(MatRef::from_column_major_slice(column, column.len(), 1))
    }
}

impl<'a> From<&'a DVector<f64>> for Operand<'a> {
    fn from(column: &'a DVector<f64>) -> Self {
        column.as_slice().into()
    }
}

impl<'a> From<DVectorView<'a, f64>> for Operand<'a> {
    fn from(column: DVectorView<'a, f64>) -> Self {
        column.data.into_slice().into()
    }
}

impl<'a> From<DMatrixView<'a, f64>> for Operand<'a> {
    fn from(view: DMatrixView<'a, f64>) -> Self {
        let ((rows, columns), (_, stride)) = (view.shape(), view.strides());
        // SAFETY: the view borrows, for 'a, exactly the elements that this pointer, shape and
        // these strides reach.
        Self(unsafe { MatRef::from_raw_parts(view.as_ptr(), rows, columns, 1, stride as isize) })
    }
}

pub(crate) fn borrow_mut(matrix: &mut DMatrix<f64>) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

pub(crate) fn owned(matrix: MatRef<'_, f64>) -> DMatrix<f64> {
    let mut copy = zeros(matrix.nrows(), matrix.ncols());
    borrow_mut(&mut copy).copy_from(matrix);
    copy
}
