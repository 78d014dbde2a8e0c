! A decaying tracer carried through a soil column: c_t + v c_x = D c_xx - k c, with c = 1 at
! the inlet. Reads column.nml and writes breakthrough.txt. It knows nothing of kalinv.
program column
  use, intrinsic :: iso_fortran_env, only: real64
  implicit none
  real(real64) :: velocity, dispersion, decay, length, probe, interval
  integer :: cells, samples, steps_per_sample
  namelist /transport/ velocity, dispersion, decay
  namelist /grid/ length, cells, steps_per_sample
  namelist /output/ probe, interval, samples

  real(real64), allocatable :: c(:)
  real(real64) :: dx, dt, below, centre, above
  integer :: unit, sample, step

  open (newunit=unit, file="column.nml", status="old", action="read")
  read (unit, nml=transport)
  read (unit, nml=grid)
  read (unit, nml=output)
  close (unit)

  dx = length / cells
  dt = interval / steps_per_sample
  ! Half a time step of the centred-difference operator, for the Crank-Nicolson rule.
  below = dt / 2 * (dispersion / dx**2 + velocity / (2 * dx))
  above = dt / 2 * (dispersion / dx**2 - velocity / (2 * dx))
  centre = -dt / 2 * (2 * dispersion / dx**2 + decay)

  allocate (c(0:cells), source=0.0_real64)
  c(0) = 1

  open (newunit=unit, file="breakthrough.txt", status="replace", action="write")
  write (unit, "(a8, a25)") "time", "concentration"
  do sample = 1, samples
    do step = 1, steps_per_sample
      call advance()
    end do
    write (unit, "(f8.3, d25.15)") sample * interval, c(nint(probe / dx))
  end do
  close (unit)

contains

  !> One time step, by the tridiagonal algorithm. The outlet has no gradient.
  subroutine advance()
    real(real64) :: factor(0:cells - 1), offset(0:cells - 1), explicit, pivot
    integer :: i
    ! After the forward sweep, the new c(i) is factor(i) * c(i + 1) + offset(i).
    factor(0) = 0
    offset(0) = c(0)
    do i = 1, cells - 1
      explicit = below * c(i - 1) + (1 + centre) * c(i) + above * c(i + 1)
      pivot = 1 - centre - below * factor(i - 1)
      factor(i) = above / pivot
      offset(i) = (explicit + below * offset(i - 1)) / pivot
    end do
    c(cells) = offset(cells - 1) / (1 - factor(cells - 1))
    do i = cells - 1, 1, -1
      c(i) = factor(i) * c(i + 1) + offset(i)
    end do
  end subroutine

end program column
