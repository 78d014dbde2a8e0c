# The model that ../adapters.rs describes.
. "$ADAPTER"

y="$(kalinv_get a) $(kalinv_get v)"
previous=$(kalinv_request previous_attempt)
case $(kalinv_get mode) in
1) kalinv_fail "${previous:-no \"luck\" \\ 100% é}" ;;
2) y="1 -inf nan" ;;
3) y=$(kalinv_get absent) ;;
esac
echo "$y" | kalinv_output y
kalinv_get awkward | kalinv_output awkward
[ "$(kalinv_request fidelity)" = low ] && low=1
[ "$(kalinv_request experiment)" = hot ] && hot=1
kalinv_output request "$(kalinv_request seed)" "${low:-0}" "${hot:-0}"
kalinv_output spellings .5 +2. -007 1.5D+03 0
kalinv_finish
