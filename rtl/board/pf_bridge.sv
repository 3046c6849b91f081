// Carries out the link's requests on the registers and the board's memory, and replies to each.
//
// A write with the sequence number of the request before it is that request sent again: it is
// answered and not repeated. A read changes nothing, so it is simply made again.

module pf_bridge
  import pf_link_pkg::*;
#(
    parameter int MemoryBits = 15
) (
    input logic clk_i,
    input logic rst_ni,

    input  logic                 request_i,
    output logic                 done_o,
    input  logic [IndexBits-1:0] length_i,
    output logic [IndexBits-1:0] index_o,
    input  logic [          7:0] request_byte_i,

    output logic       reply_valid_o,
    input  logic       reply_ready_i,
    output logic [7:0] reply_byte_o,
    output logic       reply_last_o,

    // The low byte of `address_o` is also the register's. Responses are always taken.
    output logic [MemoryBits-1:0] address_o,
    output logic                  awvalid_o,
    input  logic                  awready_i,
    output logic                  wvalid_o,
    input  logic                  wready_i,
    output logic [          31:0] wdata_o,
    input  logic                  bvalid_i,
    output logic                  arvalid_o,
    input  logic                  arready_i,
    input  logic                  rvalid_i,
    input  logic [          31:0] rdata_i,

    // A write stores `request_byte_i`. Read data shows in the cycle after the grant.
    output logic       memory_request_o,
    output logic       memory_write_o,
    input  logic       memory_grant_i,
    input  logic [7:0] memory_byte_i
);

  typedef enum logic [3:0] {
    Idle,
    Fetch,     // Wait for the request's next byte.
    Header,
    Decide,
    Store,
    Register,  // Wait for the register's response.
    Sequence,  // From here on, the reply.
    Outcome,
    Load,
    Loaded,
    Data
  } step_e;

  step_e step_q;
  logic [7:0] sequence_q, operation_q;
  logic [7:0] left_q;  // Data bytes after the current one.
  logic [IndexBits-1:0] data_bytes;
  logic repeated_q, sound_q, sound, writes, to_memory, in_header, has_data;
  // A register's value. Bytes shift through it downwards, in and out.
  logic [31:0] value_q;

  assign writes = operation_q[0];
  assign to_memory = operation_q[2];
  assign in_header = index_o < IndexBits'(HeaderBytes);
  assign has_data = sound_q && !writes;
  assign data_bytes = writes ? IndexBits'(left_q) + 1'b1 : '0;
  assign sound = (operation_q inside {LinkReadMemory, LinkWriteMemory}
      || (operation_q inside {LinkHello, LinkReadRegister, LinkWriteRegister} && left_q == 8'd3))
      && length_i == IndexBits'(HeaderBytes + CheckBytes) + data_bytes;

  assign wdata_o = value_q;
  assign memory_write_o = step_q == Store;
  assign memory_request_o = to_memory && step_q inside {Store, Load};

  assign reply_valid_o = step_q inside {Sequence, Outcome, Data};
  assign reply_byte_o = step_q == Sequence ? sequence_q
      : step_q == Outcome ? (sound_q ? Done : Refused) : value_q[7:0];
  assign reply_last_o = step_q == Outcome ? !has_data : step_q == Data && left_q == '0;
  assign done_o = reply_valid_o && reply_ready_i && reply_last_o;

  always_ff @(posedge clk_i) begin
    if (awready_i) awvalid_o <= 1'b0;
    if (wready_i) wvalid_o <= 1'b0;
    if (arready_i) arvalid_o <= 1'b0;

    unique case (step_q)
      Idle: begin
        index_o <= '0;
        if (request_i) step_q <= Fetch;
      end

      Fetch: step_q <= in_header ? Header : Store;

      Header: begin
        if (index_o[2:0] == 3'd0) begin
          sequence_q <= request_byte_i;
          repeated_q <= request_byte_i == sequence_q;
        end
        if (index_o[2:0] == 3'd1) operation_q <= request_byte_i;
        for (int i = 0; i < MemoryBits; i++) begin
          if (index_o[2:0] == 3'(2 + i / 8)) address_o[i] <= request_byte_i[i%8];
        end
        left_q  <= request_byte_i;
        index_o <= index_o + 1'b1;
        step_q  <= index_o[2:0] == 3'(HeaderBytes - 1) ? Decide : Fetch;
      end

      Decide: begin
        sound_q <= sound;
        value_q <= {8'(MemoryBits), Version, "F", "P"};
        step_q  <= Sequence;
        if (sound && writes && !repeated_q) step_q <= Store;
        if (sound && operation_q == LinkReadRegister) begin
          arvalid_o <= 1'b1;
          step_q    <= Register;
        end
      end

      Store:
      if (memory_grant_i || !to_memory) begin
        value_q <= {request_byte_i, value_q[31:8]};
        index_o <= index_o + 1'b1;
        left_q  <= left_q - 1'b1;
        step_q  <= left_q != '0 ? Fetch : to_memory ? Sequence : Register;
        if (left_q == '0 && !to_memory) {awvalid_o, wvalid_o} <= '1;
      end

      Register: begin
        if (rvalid_i) value_q <= rdata_i;
        if (rvalid_i || bvalid_i) step_q <= Sequence;
      end

      Sequence: if (reply_ready_i) step_q <= Outcome;

      Outcome: if (reply_ready_i) step_q <= !has_data ? Idle : to_memory ? Load : Data;

      Load: if (memory_grant_i) step_q <= Loaded;

      Loaded: begin
        value_q[7:0] <= memory_byte_i;
        step_q <= Data;
      end

      default:
      if (reply_ready_i) begin
        value_q <= {request_byte_i, value_q[31:8]};
        left_q  <= left_q - 1'b1;
        step_q  <= left_q == '0 ? Idle : to_memory ? Load : Data;
      end
    endcase
    if (memory_grant_i) address_o <= address_o + 1'b1;

    if (!rst_ni) begin
      step_q <= Idle;
      {awvalid_o, wvalid_o, arvalid_o, sequence_q} <= '0;
    end
  end

endmodule
