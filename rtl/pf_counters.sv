// Counts cycles, and what the records say. A record is counted one cycle after it is pushed.

module pf_counters
  import pf_pkg::*;
(
    input logic clk_i,
    input logic rst_ni,

    input logic         ready_i,
    input logic         push_i,
    input kind_e        kind_i,
    input logic         filled_i,
    input logic  [31:0] count_i,
    // The record belongs to an access that was not refused.
    input logic         access_i,

    output counters_t counters_o
);

  logic [63:0] cycles_q;
  logic [31:0] commands_q, hits_q, misses_q, reserved_q, evicted_q, stale_q, candidates_q;
  logic push_q, filled_q, access_q, missed_q;
  kind_e kind_q;
  logic [31:0] count_q;

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      {cycles_q, commands_q, hits_q, misses_q} <= '0;
      {reserved_q, evicted_q, stale_q, candidates_q} <= '0;
      {push_q, missed_q} <= '0;
    end else begin
      if (ready_i) cycles_q <= cycles_q + 64'd1;
      if (push_q) begin
        unique case (kind_q)
          KindFound:     missed_q <= missed_q || !filled_q;
          KindReserved:  reserved_q <= reserved_q + count_q;
          KindEvicted:   evicted_q <= evicted_q + count_q;
          KindStale:     stale_q <= stale_q + count_q;
          KindCandidate: candidates_q <= candidates_q + count_q;
          KindDone: begin
            commands_q <= commands_q + 32'd1;
            if (access_q && missed_q) misses_q <= misses_q + 32'd1;
            if (access_q && !missed_q) hits_q <= hits_q + 32'd1;
            missed_q <= 1'b0;
          end
          default:       ;
        endcase
      end
      push_q <= push_i;
    end
    {kind_q, filled_q, count_q, access_q} <= {kind_i, filled_i, count_i, access_i};
  end

  assign counters_o = '{
          cycles: cycles_q,
          commands: commands_q,
          hits: hits_q,
          misses: misses_q,
          reserved: reserved_q,
          evicted: evicted_q,
          stale: stale_q,
          candidates: candidates_q
      };

endmodule
