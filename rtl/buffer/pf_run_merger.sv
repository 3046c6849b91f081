// Joins what is said of single blocks into one record for each run.
//
// The open run goes out, in the same cycle, when it is closed or a block is added that does not
// continue it.

module pf_run_merger
  import pf_pkg::*;
#(
    parameter int BlockBits  = 32,
    parameter int DeviceBits = 4
) (
    input logic clk_i,
    input logic rst_ni,

    input logic                   add_i,
    input logic                   close_i,
    input kind_e                  kind_i,
    input logic  [           2:0] detail_i,
    input logic  [DeviceBits-1:0] device_i,
    input logic  [ BlockBits-1:0] block_i,

    output logic    open_o,
    output count_t  count_o,  // Zero unless open.
    output logic    push_o,
    output record_t record_o
);

  kind_e kind_q;
  logic [2:0] detail_q;
  logic [DeviceBits-1:0] device_q;
  logic [BlockBits-1:0] first_q;
  logic [BlockBits:0] stop_q;
  logic continues;

  assign continues = open_o && kind_i == kind_q && detail_i == detail_q && device_i == device_q
      && {1'b0, block_i} == stop_q;
  assign push_o = open_o && (close_i || (add_i && !continues));
  assign record_o = '{
          kind: kind_q,
          detail: 4'(detail_q),
          device: 16'(device_q),
          count: 32'(count_o),
          first: block_t'(first_q)
      };

  always_ff @(posedge clk_i) begin
    if (!rst_ni || close_i) begin
      open_o  <= 1'b0;
      count_o <= '0;
    end else if (add_i) begin
      open_o  <= 1'b1;
      count_o <= continues ? count_o + 1'b1 : count_t'(1);
      stop_q  <= {1'b0, block_i} + 1'b1;
      if (!continues) begin
        kind_q   <= kind_i;
        detail_q <= detail_i;
        device_q <= device_i;
        first_q  <= block_i;
      end
    end
  end

endmodule
