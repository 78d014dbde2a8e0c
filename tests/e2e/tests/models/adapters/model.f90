! The model that ../adapters.rs describes.
program model
  use, intrinsic :: ieee_arithmetic
  use kalinv
  implicit none
  double precision :: y(3)
  double precision, allocatable :: awkward(:)
  real :: single
  integer :: mode

  call kalinv_get("mode", mode)
  call kalinv_get("a", y(1))
  call kalinv_get("v", y(2:3))
  if (mode == 2) y(2:3) = ieee_value(y(1), [ieee_negative_inf, ieee_quiet_nan])
  if (mode == 3) call kalinv_get("absent", single)
  call kalinv_output("y", y)
  if (mode == 1 .and. kalinv_previous_attempt() /= "") call kalinv_fail(kalinv_previous_attempt())
  if (mode == 1) call kalinv_fail('no "luck" \ 100% é')

  allocate (awkward(kalinv_size("awkward")))
  call kalinv_get("awkward", awkward)
  call kalinv_output("awkward", awkward)
  call kalinv_output("request", dble([kalinv_seed(), merge(1, 0, kalinv_fidelity() == "low"), &
                                      merge(1, 0, kalinv_experiment() == "hot")]))
  call kalinv_get("a", single)
  call kalinv_output("single", single)
  call kalinv_finish()
end program
