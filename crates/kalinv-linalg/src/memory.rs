//! Room for large matrices.

use nalgebra::DMatrix;

/// A matrix of zeros. Unlike `DMatrix::zeros`, it leaves fresh pages untouched until they are
/// written, and on Linux it asks for huge ones. With small pages, faulting a large matrix in and
/// freeing it again take longer than reading it twice.
pub fn zeros(rows: usize, columns: usize) -> DMatrix<f64> {
    let mut values = vec![0.0; rows * columns];
    prefer_huge_pages(&mut values);
    DMatrix::from_vec(rows, columns, values)
}

/// A copy in memory from [`zeros`].
pub fn copy(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let mut copy = zeros(matrix.nrows(), matrix.ncols());
    copy.as_mut_slice().copy_from_slice(matrix.as_slice());
    copy
}

#[cfg(target_os = "linux")]
fn prefer_huge_pages(values: &mut [f64]) {
    const HUGE_PAGE: usize = 2 << 20;
    if size_of_val(values) < 2 * HUGE_PAGE {
        return;
    }
    // The advice covers every page that the values touch. Leaving out the first or the last would
    // split the allocator's mapping, which it could then no longer resize in place.
    let start = values.as_mut_ptr().cast::<libc::c_void>();
    // SAFETY: the pages are mapped, and this advice changes nothing in them.
    unsafe {
        let lead = start.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
        libc::madvise(
            start.wrapping_byte_sub(lead),
            lead + size_of_val(values),
            libc::MADV_HUGEPAGE,
        );
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages(_values: &mut [f64]) {}
