// Makes a candidate of the blocks from `from_i` up to `to_i`, as far as they can be addressed.
// No clock: the result follows the inputs.

module pf_clip
  import pf_pkg::*;
#(
    parameter int BlockBits = 32,
    parameter bit Whole     = 1'b0  // Drop a candidate that does not fit, instead of cutting it.
) (
    input  logic                        valid_i,
    input  logic signed [BlockBits+2:0] from_i,
    input  logic signed [BlockBits+2:0] to_i,
    output span_t                       span_o
);

  localparam logic signed [BlockBits+2:0] Top = (BlockBits + 3)'(1) << BlockBits;

  logic signed [BlockBits+2:0] first, stop;
  logic below, above;

  assign below = from_i < 0;
  assign above = to_i > Top;
  assign first = below ? '0 : from_i;
  assign stop = above ? Top : to_i;
  assign span_o = '{
          valid: valid_i && first < stop && !(Whole && (below || above)),
          first: block_t'(first[BlockBits-1:0]),
          count: count_t'(stop - first)
      };

endmodule
