! Answer kalinv from Fortran 2008. Compile this file with the model.
!
!     use kalinv
!     call kalinv_get("speed", speed)
!     call kalinv_output("height", [speed, 2 * speed])
!     call kalinv_finish()
!
! A routine that cannot do its job says why and stops the program, so none returns a status.
! The working directory must be the run's folder on the first call and when answering.
module kalinv
  use, intrinsic :: iso_c_binding, only: c_char, c_int, c_null_char
  use, intrinsic :: iso_fortran_env, only: error_unit, real32, real64
  implicit none
  private
  public :: kalinv_get, kalinv_size, kalinv_seed, kalinv_fidelity, kalinv_previous_attempt
  public :: kalinv_experiment
  public :: kalinv_output, kalinv_finish, kalinv_fail

  !> call kalinv_get(name, value): a real scalar or array of the parameter's size, or an integer.
  interface kalinv_get
    module procedure get_doubles, get_double, get_singles, get_single, get_integer
  end interface

  !> call kalinv_output(name, values): adds a real scalar or one-dimensional array.
  interface kalinv_output
    module procedure output_doubles, output_double, output_singles, output_single
  end interface

  interface
    integer(c_int) function c_rename(old, new) bind(c, name="rename")
      import :: c_char, c_int
      character(kind=c_char), intent(in) :: old(*), new(*)
    end function
  end interface

  character(*), parameter :: partial = "output.json.partial"
  ! Some compilers take a backslash in a literal for an escape.
  character, parameter :: backslash = achar(92)
  character(*), parameter :: spaces = " " // achar(9) // achar(10) // achar(13)

  character(:), allocatable :: request
  logical :: answering = .false.
  integer :: answer_unit

contains

  !> The number of values of a parameter: 1 for a scalar.
  integer function kalinv_size(name)
    character(*), intent(in) :: name
    kalinv_size = list_size(parameter_list(name))
  end function

  !> Below 2**31, and the same on a retry or a resume.
  integer function kalinv_seed()
    character(:), allocatable :: text
    text = field("seed") // " 0"
    read (text, *) kalinv_seed
  end function

  !> "high" or "low".
  function kalinv_fidelity() result(fidelity)
    character(:), allocatable :: fidelity
    fidelity = "high"
    if (unquoted(field("fidelity")) == "low") fidelity = "low"
  end function

  !> The name of the run's experiment, or "".
  function kalinv_experiment() result(name)
    character(:), allocatable :: name
    name = unquoted(field("experiment"))
  end function

  !> The folder of the failed or interrupted attempt before this one, or "".
  function kalinv_previous_attempt() result(folder)
    character(:), allocatable :: folder
    folder = unquoted(field("previous_attempt"))
  end function

  !> Hands the outputs to kalinv.
  subroutine kalinv_finish()
    if (.not. answering) call begin_answer('{"outputs":{')
    call end_answer("}}")
  end subroutine

  !> Fails the run with a message, and stops the program.
  subroutine kalinv_fail(message)
    character(*), intent(in) :: message
    call begin_answer('{"error":' // quoted(trim(message)))
    call end_answer("}")
    stop
  end subroutine

  ! ---- Parameters ----

  subroutine get_doubles(name, values)
    character(*), intent(in) :: name
    real(real64), intent(out) :: values(:)
    character(:), allocatable :: list
    character(80) :: sizes
    list = parameter_list(name)
    if (list_size(list) /= size(values)) then
      write (sizes, "(a, i0, a, i0, a)") "has size ", list_size(list), " in the config and ", &
        size(values), " in the model"
      call kalinv_fail("`" // trim(name) // "` " // sizes)
    end if
    if (size(values) > 0) read (list, *) values
  end subroutine

  subroutine get_double(name, value)
    character(*), intent(in) :: name
    real(real64), intent(out) :: value
    real(real64) :: values(1)
    call get_doubles(name, values)
    value = values(1)
  end subroutine

  subroutine get_singles(name, values)
    character(*), intent(in) :: name
    real(real32), intent(out) :: values(:)
    real(real64), allocatable :: doubles(:)
    allocate (doubles(size(values)))
    call get_doubles(name, doubles)
    values = real(doubles, real32)
  end subroutine

  subroutine get_single(name, value)
    character(*), intent(in) :: name
    real(real32), intent(out) :: value
    real(real64) :: double
    call get_double(name, double)
    value = real(double, real32)
  end subroutine

  subroutine get_integer(name, value)
    character(*), intent(in) :: name
    integer, intent(out) :: value
    real(real64) :: double
    call get_double(name, double)
    if (abs(double) > real(huge(value), real64) .or. abs(double - anint(double)) > 0) then
      call kalinv_fail("`" // trim(name) // "` is an integer in the model, but not in the config")
    end if
    value = nint(double)
  end subroutine

  !> A parameter's values with commas between them.
  function parameter_list(name) result(list)
    character(*), intent(in) :: name
    character(:), allocatable :: list
    list = member(field("parameters"), trim(name))
    if (len(list) == 0) call kalinv_fail("the config has no parameter `" // trim(name) // "`")
    if (list(1:1) == "[") list = stripped(list(2:len(list) - 1))
  end function

  pure integer function list_size(list)
    character(*), intent(in) :: list
    integer :: i
    list_size = min(len(list), 1)
    do i = 1, len(list)
      if (list(i:i) == ",") list_size = list_size + 1
    end do
  end function

  ! ---- Outputs ----

  subroutine output_doubles(name, values)
    character(*), intent(in) :: name
    real(real64), intent(in) :: values(:)
    character(25) :: digits
    integer :: i
    if (answering) then
      write (answer_unit) ","
    else
      call begin_answer('{"outputs":{')
    end if
    write (answer_unit) quoted(trim(name)) // ":["
    do i = 1, size(values)
      if (i > 1) write (answer_unit) ","
      write (digits, "(ss, es25.16e3)") values(i)
      ! Compilers differ in how they spell these.
      if (index(digits, "NaN") > 0) digits = "NaN"
      if (index(digits, "Inf") > 0) digits = merge("-", " ", index(digits, "-") > 0) // "Infinity"
      write (answer_unit) stripped(digits)
    end do
    write (answer_unit) "]"
  end subroutine

  subroutine output_double(name, value)
    character(*), intent(in) :: name
    real(real64), intent(in) :: value
    call output_doubles(name, [value])
  end subroutine

  subroutine output_singles(name, values)
    character(*), intent(in) :: name
    real(real32), intent(in) :: values(:)
    call output_doubles(name, real(values, real64))
  end subroutine

  subroutine output_single(name, value)
    character(*), intent(in) :: name
    real(real32), intent(in) :: value
    call output_singles(name, [value])
  end subroutine

  subroutine begin_answer(opening)
    character(*), intent(in) :: opening
    if (answering) close (answer_unit)
    open (newunit=answer_unit, file=partial, access="stream", status="replace", action="write")
    answering = .true.
    write (answer_unit) opening
  end subroutine

  subroutine end_answer(closing)
    character(*), intent(in) :: closing
    write (answer_unit) closing // achar(10)
    close (answer_unit)
    answering = .false.
    if (c_rename(partial // c_null_char, "output.json" // c_null_char) /= 0) then
      error stop "kalinv.f90: cannot write output.json"
    end if
  end subroutine

  ! ---- JSON ----

  !> The text of one field of the request, or "".
  function field(name) result(text)
    character(*), intent(in) :: name
    character(:), allocatable :: text
    integer :: unit, status, length
    if (.not. allocated(request)) then
      open (newunit=unit, file="input.json", access="stream", status="old", action="read", &
            iostat=status)
      if (status /= 0) then
        write (error_unit, "(a)") &
          "kalinv.f90: cannot open input.json (run this model with kalinv check CONFIG)"
        stop 1
      end if
      inquire (unit=unit, size=length)
      allocate (character(length) :: request)
      read (unit) request
      close (unit)
    end if
    text = member(request, name)
  end function

  !> The text of one member of an object, or "".
  pure function member(object, name) result(text)
    character(*), intent(in) :: object, name
    character(:), allocatable :: text
    integer :: start, colon, finish
    text = ""
    start = index(object, "{") + 1
    do while (start < len(object))
      colon = value_end(object, start)
      finish = value_end(object, colon + 1)
      if (unquoted(stripped(object(start:colon - 1))) == name) then
        text = stripped(object(colon + 1:min(finish - 1, len(object))))
        return
      end if
      start = finish + 1
    end do
  end function

  !> The place of the comma, colon or closing bracket that follows the value at `start`.
  pure integer function value_end(text, start) result(at)
    character(*), intent(in) :: text
    integer, intent(in) :: start
    integer :: depth
    logical :: in_string, escaped
    depth = 0
    in_string = .false.
    escaped = .false.
    do at = start, len(text)
      if (in_string) then
        in_string = escaped .or. text(at:at) /= '"'
        escaped = .not. escaped .and. text(at:at) == backslash
      else
        if (depth == 0 .and. index(",:]}", text(at:at)) > 0) return
        in_string = text(at:at) == '"'
        if (index("[{", text(at:at)) > 0) depth = depth + 1
        if (index("]}", text(at:at)) > 0) depth = depth - 1
      end if
    end do
  end function

  pure function stripped(text)
    character(*), intent(in) :: text
    character(:), allocatable :: stripped
    stripped = text(max(verify(text, spaces), 1):verify(text, spaces, back=.true.))
  end function

  pure function unquoted(json) result(text)
    character(*), intent(in) :: json
    character(:), allocatable :: text
    character(*), parameter :: controls = achar(8) // achar(12) // achar(10) // achar(13) // achar(9)
    character :: next
    integer :: at, code
    text = ""
    at = 2
    do while (at < len(json))
      next = json(at:at)
      if (next == backslash) then
        at = at + 1
        next = json(at:at)
        code = index("bfnrt", next)
        if (code > 0) then
          next = controls(code:code)
        else if (next == "u") then
          ! kalinv writes only control characters so.
          read (json(at + 1:at + 4), "(z4)") code
          next = achar(code)
          at = at + 4
        end if
      end if
      text = text // next
      at = at + 1
    end do
  end function

  pure function quoted(text) result(json)
    character(*), intent(in) :: text
    character(:), allocatable :: json
    character(4) :: code
    integer :: i
    json = '"'
    do i = 1, len(text)
      if (text(i:i) < " " .or. text(i:i) == '"' .or. text(i:i) == backslash) then
        write (code, "(z4.4)") iachar(text(i:i))
        json = json // backslash // "u" // code
      else
        json = json // text(i:i)
      end if
    end do
    json = json // '"'
  end function

end module kalinv
